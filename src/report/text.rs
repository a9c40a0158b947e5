//! Text and numbers as they stand on the page.

/// Text as it may stand in an element or a quoted attribute.
pub(super) fn escaped(text: &str) -> String {
    let mut html = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => html.push_str("&amp;"),
            '<' => html.push_str("&lt;"),
            '>' => html.push_str("&gt;"),
            '"' => html.push_str("&quot;"),
            _ if c.is_control() => html.extend(c.escape_default()),
            _ => html.push(c),
        }
    }
    html
}

/// A number to this many significant digits, without zeros at the end.
pub(super) fn rounded(value: f64, digits: usize) -> String {
    let short: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    match short == 0.0 || (1e-3..1e7).contains(&short.abs()) {
        true => (short + 0.0).to_string(),
        false => format!("{short:e}"),
    }
}
