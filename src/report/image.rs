//! A matrix as a picture.

use base64::Engine;
use ndarray::{Array2, ArrayView2};

use super::text::rounded;

/// The most pixels along a side, and the size in which the picture is shown.
const MOST_PIXELS: usize = 512;
const SHOWN: (f64, f64) = (512.0, 360.0);

type Colour = [u8; 3];
const ONE_SIGN: [Colour; 4] = [[10, 12, 40], [30, 90, 160], [240, 150, 50], [255, 250, 220]];
const BOTH_SIGNS: [Colour; 3] = [[0, 80, 160], [255, 255, 255], [200, 60, 0]];
const HOLE: Colour = [170, 170, 170];

/// At most [`MOST_PIXELS`] a side. Each block gives its value of largest magnitude, so that a
/// sparse matrix does not fade.
fn reduced(values: ArrayView2<f32>) -> Array2<f32> {
    let steps = [values.nrows(), values.ncols()].map(|side| side.div_ceil(MOST_PIXELS));
    let shape = (values.nrows().div_ceil(steps[0]), values.ncols().div_ceil(steps[1]));
    let mut pixels = Array2::from_elem(shape, f32::NAN);
    for ((row, col), &value) in values.indexed_iter().filter(|(_, value)| value.is_finite()) {
        let pixel = &mut pixels[(row / steps[0], col / steps[1])];
        if pixel.is_nan() || value.abs() > pixel.abs() {
            *pixel = value;
        }
    }
    pixels
}

fn blend(stops: &[Colour], share: f64) -> Colour {
    let place = share.clamp(0.0, 1.0) * (stops.len() - 1) as f64;
    let below = (place as usize).min(stops.len() - 2);
    let [from, to] = [stops[below], stops[below + 1]].map(|colour| colour.map(f64::from));
    [0, 1, 2].map(|at| (from[at] + (to[at] - from[at]) * (place - below as f64)).round() as u8)
}

pub(super) fn draw(values: ArrayView2<f32>) -> Option<String> {
    let pixels = (!values.is_empty()).then(|| reduced(values))?;
    let least = f64::from(pixels.iter().copied().reduce(f32::min).filter(|x| x.is_finite())?);
    let most = f64::from(pixels.iter().copied().reduce(f32::max)?);
    let reach = most.max(-least);
    let (stops, least, most) = match least < -0.1 * reach && most > 0.1 * reach {
        true => (&BOTH_SIGNS[..], -reach, reach),
        false => (&ONE_SIGN[..], least, most),
    };
    let colour = |&value: &f32| match value.is_nan() {
        true => HOLE,
        false => blend(stops, (f64::from(value) - least) / (most - least).max(f64::MIN_POSITIVE)),
    };
    let mut png = Vec::new();
    let mut encoder = png::Encoder::new(&mut png, pixels.ncols() as u32, pixels.nrows() as u32);
    encoder.set_color(png::ColorType::Rgb);
    let rgb: Vec<u8> = pixels.iter().flat_map(colour).collect();
    encoder.write_header().and_then(|mut writer| writer.write_image_data(&rgb)).ok()?;

    let (rows, cols) = values.dim();
    let zoom = (SHOWN.0 / cols as f64).min(SHOWN.1 / rows as f64);
    let [width, height] = [cols, rows].map(|side| (side as f64 * zoom).max(40.0).round());
    let stops: Vec<String> = stops.iter().map(|[r, g, b]| format!("rgb({r},{g},{b})")).collect();
    Some(format!(
        r#"<img alt="{rows} × {cols} values as colours" width="{width}" height="{height}" src="data:image/png;base64,{}"><p class="legend">{}<i class="scale" style="background:linear-gradient(to right,{})"></i>{} &nbsp; ({rows} × {cols})</p>"#,
        base64::engine::general_purpose::STANDARD.encode(png),
        rounded(least, 3),
        stops.join(","),
        rounded(most, 3),
    ))
}
