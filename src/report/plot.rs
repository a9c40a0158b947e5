//! Lines, dots and stems, as SVG.

use std::collections::{BTreeMap, BTreeSet};

use plotters::prelude::*;

use super::{
    figure::{Mark, Series},
    text::{escaped, rounded},
};

/// The size of a plot, and of one that has the whole width to itself.
const SIZES: [(u32, u32); 2] = [(540, 320), (1100, 380)];

/// From Okabe and Ito's palette, whose colours everyone can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
];

const MOST_IN_LEGEND: usize = 12;
/// Dots are merged on a coarser and coarser grid until there are no more than this.
const MOST_DOTS: usize = 4000;
/// Lines and stems keep their extremes in each of this many strips.
const STRIPS: f64 = 1000.0;

type Point = (f64, f64);

/// An axis, on which logarithms have been taken already where it is logarithmic.
struct Axis {
    range: std::ops::Range<f64>,
    log: bool,
    /// Whether the values are counts, between which ticks make no sense.
    whole: bool,
}

impl Axis {
    fn around(values: impl Iterator<Item = f64> + Clone, log: bool) -> Option<Self> {
        let whole = values.clone().all(|value| value.fract() == 0.0);
        let (least, most) = (values.clone().reduce(f64::min)?, values.reduce(f64::max)?);
        let size = most.abs().max(least.abs());
        // Ticks are found by stepping, so the range must be wide enough for a step to count.
        let margin = match most - least {
            span if span > 1e-12 * size && span > 1e-100 => 0.04 * span,
            _ if size > 1e-100 => 0.1 * size,
            _ => 1.0,
        };
        Some(Self { range: least - margin..most + margin, log, whole })
    }

    fn share(&self, value: f64) -> f64 {
        (value - self.range.start) / (self.range.end - self.range.start)
    }

    /// About six round values.
    fn ticks(&self) -> Vec<f64> {
        let (start, end) = (self.range.start, self.range.end);
        let round = |start: f64, end: f64, finest: f64| {
            let wanted = ((end - start) / 7.0).max(finest);
            let power = 10_f64.powf(wanted.log10().floor());
            let step = [1.0, 2.0, 5.0].map(|x| x * power).into_iter().find(|&step| step >= wanted);
            let step = step.unwrap_or(10.0 * power);
            (0..8).map(move |count| ((start / step).ceil() + f64::from(count)) * step)
        };
        let ticks: Vec<f64> = match end - start {
            _ if !self.log => round(start, end, u8::from(self.whole).into()).collect(),
            2.5.. => round(start, end, 1.0).collect(),
            1.0.. => (0..4)
                .flat_map(|decade| {
                    [1_f64, 2.0, 5.0].map(|x| x.log10() + start.floor() + f64::from(decade))
                })
                .collect(),
            _ => round(10_f64.powf(start), 10_f64.powf(end), 0.0).map(f64::log10).collect(),
        };
        ticks.into_iter().filter(|tick| self.range.contains(tick)).collect()
    }

    fn label(&self, tick: f64) -> String {
        rounded(if self.log { 10_f64.powf(tick) } else { tick }, 13)
    }
}

/// The points that make a visible difference.
fn thinned(points: Vec<Point>, mark: Mark, [x, y]: &[Axis; 2]) -> Vec<Point> {
    if mark == Mark::Dots {
        let mut dots = points;
        let mut cells = 600.0;
        while dots.len() > MOST_DOTS {
            let mut taken = BTreeSet::new();
            dots.retain(|dot| {
                taken.insert([x.share(dot.0), y.share(dot.1)].map(|s| (s * cells) as u32))
            });
            cells *= 0.8;
        }
        return dots;
    }
    if points.len() <= 2 * STRIPS as usize {
        return points;
    }
    let mut strips = BTreeMap::<u32, [Point; 2]>::new();
    for point in points {
        let [low, high] = strips.entry((x.share(point.0) * STRIPS) as u32).or_insert([point; 2]);
        *low = if point.1 < low.1 { point } else { *low };
        *high = if point.1 > high.1 { point } else { *high };
    }
    strips.into_values().flat_map(|[a, b]| if a.0 <= b.0 { [a, b] } else { [b, a] }).collect()
}

pub(super) fn draw(
    series: &[Series],
    labels: [&String; 2],
    log: [bool; 2],
    wide: bool,
) -> Option<String> {
    let scaled = |value: f64, log: bool| if log { value.log10() } else { value };
    let drawable = |&(x, y): &Point| x.abs() < 1e300 && y.abs() < 1e300;
    let points = |series: &Series| -> Vec<Point> {
        let all = series.points.iter().map(|&(x, y)| (scaled(x, log[0]), scaled(y, log[1])));
        all.filter(drawable).collect()
    };
    let points: Vec<Vec<Point>> = series.iter().map(points).collect();
    let floor = (series.iter().any(|series| series.mark == Mark::Stems) && !log[1]).then_some(0.0);
    let axes = [
        Axis::around(points.iter().flatten().map(|point| point.0), log[0])?,
        Axis::around(points.iter().flatten().map(|point| point.1).chain(floor), log[1])?,
    ];
    let marks = series
        .iter()
        .zip(points)
        .map(|(series, points)| (series.mark, thinned(points, series.mark, &axes)));
    let mut svg = String::new();
    render(&mut svg, SIZES[usize::from(wide)], marks.collect(), &axes, labels).ok()?;

    let key = |(series, RGBColor(r, g, b)): (&Series, &RGBColor)| {
        format!(r#"<i style="background:rgb({r},{g},{b})"></i>{}"#, escaped(&series.name))
    };
    if series.len() > 1 {
        let keys = series.iter().zip(COLOURS.iter().cycle()).take(MOST_IN_LEGEND).map(key);
        let more = if series.len() > MOST_IN_LEGEND { " …" } else { "" };
        svg += &format!(r#"<p class="legend">{}{more}</p>"#, keys.collect::<String>());
    }
    Some(svg)
}

fn render(
    svg: &mut String,
    size: (u32, u32),
    marks: Vec<(Mark, Vec<Point>)>,
    [x, y]: &[Axis; 2],
    labels: [&String; 2],
) -> Result<(), Box<dyn std::error::Error>> {
    use plotters::style::text_anchor::{HPos, Pos, VPos};
    let page = SVGBackend::with_string(svg, size).into_drawing_area();
    let font = |across, down| {
        ("sans-serif", 15).into_font().color(&RGBColor(70, 80, 95)).pos(Pos::new(across, down))
    };
    let longest = |axis: &Axis| {
        axis.ticks().iter().map(|&tick| axis.label(tick).len() as i32).max().unwrap_or(1)
    };
    let (left, right, top, bottom) =
        (30 + 8 * longest(y), size.0 as i32 - 16, 8, size.1 as i32 - 44);
    let across = |value| left + (x.share(value) * f64::from(right - left)).round() as i32;
    let down = |value| bottom - (y.share(value) * f64::from(bottom - top)).round() as i32;
    let line = |ends: [(i32, i32); 2], style: ShapeStyle| page.draw(&PathElement::new(ends, style));

    let grid = RGBColor(228, 231, 236).stroke_width(1);
    let stride = 1 + (8 * longest(x) * x.ticks().len() as i32 / (right - left - 40)) as usize;
    for tick in x.ticks().into_iter().step_by(stride) {
        line([(across(tick), top), (across(tick), bottom)], grid)?;
        page.draw_text(&x.label(tick), &font(HPos::Center, VPos::Top), (across(tick), bottom + 7))?;
    }
    for tick in y.ticks() {
        line([(left, down(tick)), (right, down(tick))], grid)?;
        page.draw_text(&y.label(tick), &font(HPos::Right, VPos::Center), (left - 6, down(tick)))?;
    }
    page.draw(&Rectangle::new([(left, top), (right, bottom)], RGBColor(170, 177, 188)))?;
    let name = font(HPos::Center, VPos::Top);
    page.draw_text(labels[0], &name, ((left + right) / 2, bottom + 28))?;
    page.draw_text(labels[1], &name.transform(FontTransform::Rotate270), (2, (top + bottom) / 2))?;

    let ground = if y.log { bottom } else { down(0_f64.clamp(y.range.start, y.range.end)) };
    for ((mark, points), colour) in marks.into_iter().zip(COLOURS.iter().cycle()) {
        let pixels: Vec<(i32, i32)> = points.iter().map(|&(x, y)| (across(x), down(y))).collect();
        let few = pixels.len() <= 200;
        match mark {
            Mark::Line => {
                page.draw(&PathElement::new(&pixels[..], colour.stroke_width(1 + u32::from(few))))?
            }
            Mark::Stems => pixels
                .iter()
                .try_for_each(|&tip| line([(tip.0, ground), tip], colour.stroke_width(1)))?,
            Mark::Dots => {}
        }
        if mark == Mark::Dots || mark == Mark::Stems && few || pixels.len() <= 30 {
            let style = colour.mix(if few { 1.0 } else { 0.5 }).filled();
            let radius = if few { 3 } else { 2 - i32::from(pixels.len() > 2500) };
            pixels
                .into_iter()
                .try_for_each(|pixel| page.draw(&Circle::new(pixel, radius, style)))?;
        }
    }
    Ok(page.present()?)
}
