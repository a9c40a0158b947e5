//! `report.html`: one page, without scripts, that asks for nothing from elsewhere.

use std::io::Write;

use cogent_formats::output::Staging;

use super::{bars, figure::Figure, image, plot, text::escaped, trace, verdict};
use crate::{Result, Summary};

const STYLE: &str = include_str!("style.css");

/// Even a fault in escaping could then run or fetch nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";

pub(crate) fn write(staging: &Staging, summary: &Summary) -> Result<()> {
    staging.write("report.html", |file| file.write_all(page(summary).as_bytes()))
}

fn page(summary: &Summary) -> String {
    let title = escaped(&format!("cogent {}", summary.command));
    let verdict = verdict::of(summary);
    let (tone, headline) = (if verdict.finished { "good" } else { "short" }, verdict.headline);
    let sentences = escaped(&verdict.sentences.join(" "));
    let tile = |(name, value): &(String, String)| {
        format!("<div><dt>{}</dt><dd>{}</dd></div>", escaped(name), escaped(value))
    };
    let [highlights, facts] = [verdict::highlights(summary), verdict::facts(summary)]
        .map(|facts| facts.iter().map(tile).collect::<String>());
    let sections = [
        ("The result", &summary.figures),
        ("The course of the run", &trace::progress(summary)),
        ("Where the time went", &trace::costs(summary)),
    ];
    let sections: String = sections.map(|(heading, figures)| section(heading, figures)).concat();
    let version = env!("CARGO_PKG_VERSION");
    format!(
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
{STYLE}</style>
</head>
<body>
<h1>{title}</h1>
<p class="verdict {tone}"><strong>{headline}</strong> {sentences}</p>
<dl class="highlights">{highlights}</dl>
{sections}<h2>From summary.json</h2>
<dl class="facts">{facts}</dl>
<footer>cogent {version}</footer>
</body>
</html>
"#
    )
}

fn section(heading: &str, figures: &[Figure]) -> String {
    let wide = figures.len() == 1;
    let draw = |figure: &Figure| {
        let (title, body) = match figure {
            Figure::Plot { title, x_label, y_label, series } => {
                (title, plot::draw(series, [x_label, y_label], [false; 2], wide)?)
            }
            Figure::LogPlot { title, x_label, y_label, series, log } => {
                (title, plot::draw(series, [x_label, y_label], *log, wide)?)
            }
            Figure::Image { title, values } => (title, image::draw(values.view())?),
            Figure::Bars { title, bars } => (title, bars::draw(bars)?),
        };
        Some(format!("<figure><figcaption>{}</figcaption>\n{body}</figure>\n", escaped(title)))
    };
    match figures.iter().filter_map(draw).collect::<String>() {
        none if none.is_empty() => none,
        drawn => format!("<h2>{heading}</h2>\n<section>\n{drawn}</section>\n"),
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::{Status, report::figure::*};

    fn page_of(figures: Vec<Figure>) -> String {
        page(&Summary { figures, ..Summary::new("solve", Status::Converged, 0.0, None, None) })
    }

    fn plot(text: &str, mark: Mark, points: Vec<(f64, f64)>) -> Figure {
        let series = vec![Series { name: text.into(), mark, points }; 2];
        Figure::Plot { title: text.into(), x_label: text.into(), y_label: text.into(), series }
    }

    #[test]
    fn text_stays_text_wherever_it_is_put() {
        let text = "\"><script>";
        let page = page_of(vec![
            plot(text, Mark::Dots, vec![(0.0, 1.0)]),
            Figure::Bars { title: text.into(), bars: vec![(text.into(), 1.0)] },
            Figure::Image { title: text.into(), values: Array2::ones((1, 1)) },
        ]);
        assert_eq!(page.matches("<figure>").count(), 3);
        assert!(page.contains("&lt;script&gt;") && !page.contains("<script"));
    }

    #[test]
    fn any_values_are_drawn_and_the_page_stays_small() {
        let many = (0..1_000_000).map(|at| (f64::from(at), f64::from(at).sin())).collect();
        let odd = [f64::NAN, f64::INFINITY, f64::MAX, f64::MIN, 0.0, 5e-324];
        let close = vec![(1e18, 1.0), (1e18 + 256.0, 1.0 + f64::EPSILON)];
        for points in [many, odd.map(|x| (x, x)).into(), close, vec![(5e-324, 0.0)]] {
            for mark in [Mark::Line, Mark::Dots, Mark::Stems] {
                let page = page_of(vec![plot("a", mark, points.clone())]);
                assert!(page.contains("<svg") && !page.contains("NaN"));
                assert!(page.len() < 1_000_000, "{} bytes", page.len());
            }
        }
    }
}
