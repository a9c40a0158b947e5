//! Named values as a table with bars, so that names of any length stay text.

use super::text::{escaped, rounded};

const MOST_BARS: usize = 20;

pub(super) fn draw(bars: &[(String, f64)]) -> Option<String> {
    let mut shown: Vec<&(String, f64)> = bars.iter().filter(|bar| bar.1.is_finite()).collect();
    shown.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
    shown.truncate(MOST_BARS);
    let largest = shown.first()?.1.abs().max(f64::MIN_POSITIVE);
    let reach = |sign: f64| shown.iter().map(|bar| sign * bar.1 / largest).fold(0.0, f64::max);
    let (left, percent) = (reach(-1.0), 100.0 / (reach(-1.0) + reach(1.0)).max(1.0));
    let row = |(name, value): &&(String, f64)| {
        let (name, share) = (escaped(name), value / largest);
        format!(
            r#"<tr><th title="{name}">{name}</th><td><div{} style="margin-left:{:.1}%;width:{:.1}%"></div></td><td class="value">{}</td></tr>"#,
            if share < 0.0 { r#" class="negative""# } else { "" },
            (left + share.min(0.0)) * percent,
            share.abs() * percent,
            rounded(*value, 4)
        )
    };
    let note = match bars.len() {
        all if all > MOST_BARS => {
            format!(r#"<p class="note">The largest {MOST_BARS} of {all}</p>"#)
        }
        _ => String::new(),
    };
    Some(format!("<table>{}</table>{note}", shown.iter().map(row).collect::<String>()))
}
