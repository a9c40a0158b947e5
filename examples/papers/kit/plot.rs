//! Plots as SVG.

use std::ops::Range;

use anyhow::Result;
use ndarray::ArrayView2;
use plotters::prelude::*;

const COLOURS: [RGBColor; 5] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(90, 90, 90),
];
const FONT: (&str, u32) = ("sans-serif", 16);

type Point = (f64, f64);

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Line,
    Dots,
    Stems,
}

pub struct Plot {
    /// The title, and the names of the axes.
    labels: [String; 3],
    log: [bool; 2],
    series: Vec<(String, Mark, Vec<Point>)>,
}

fn around(values: impl Iterator<Item = f64> + Clone) -> Range<f64> {
    let least = values.clone().reduce(f64::min).unwrap_or(0.0);
    let most = values.reduce(f64::max).unwrap_or(0.0);
    let margin = if most - least > 1e-9 { 0.05 * (most - least) } else { 0.5 };
    least - margin..most + margin
}

impl Plot {
    pub fn new(title: &str, x: &str, y: &str) -> Self {
        Self { labels: [title, x, y].map(String::from), log: [false; 2], series: Vec::new() }
    }

    pub fn log_x(self) -> Self {
        Self { log: [true, self.log[1]], ..self }
    }

    pub fn log_y(self) -> Self {
        Self { log: [self.log[0], true], ..self }
    }

    fn with(mut self, name: &str, mark: Mark, points: Vec<Point>) -> Self {
        self.series.push((name.into(), mark, points));
        self
    }

    pub fn line(self, name: &str, points: impl IntoIterator<Item = Point>) -> Self {
        self.with(name, Mark::Line, Vec::from_iter(points))
    }

    pub fn dots(self, name: &str, points: impl IntoIterator<Item = Point>) -> Self {
        self.with(name, Mark::Dots, Vec::from_iter(points))
    }

    pub fn stems(self, name: &str, points: impl IntoIterator<Item = Point>) -> Self {
        self.with(name, Mark::Stems, Vec::from_iter(points))
    }

    pub(super) fn svg(mut self) -> Result<String> {
        let ([title, x, y], log) = (&self.labels, self.log);
        let scaled = |value: f64, axis: usize| if log[axis] { value.log10() } else { value };
        for (.., points) in &mut self.series {
            points.iter_mut().for_each(|at| *at = (scaled(at.0, 0), scaled(at.1, 1)));
            points.retain(|(x, y)| (x + y).is_finite());
        }
        let name = |name: &str, axis: usize| {
            if log[axis] { format!("log₁₀ of {name}") } else { name.into() }
        };
        let label = |value: &f64| ((value * 1e6).round() / 1e6 + 0.0).to_string();
        let all = self.series.iter().flat_map(|series| &series.2);
        let ground = self.series.iter().any(|series| series.1 == Mark::Stems).then_some(0.0);

        let mut svg = String::new();
        {
            let page = SVGBackend::with_string(&mut svg, (600, 360)).into_drawing_area();
            page.fill(&WHITE)?;
            let (drawing, legend) = page.split_vertically(335);
            let mut chart = ChartBuilder::on(&drawing)
                .caption(title, FONT)
                .margin(12)
                .x_label_area_size(42)
                .y_label_area_size(68)
                .build_cartesian_2d(
                    around(all.clone().map(|at| at.0)),
                    around(all.map(|at| at.1).chain(ground)),
                )?;
            chart
                .configure_mesh()
                .x_desc(name(x, 0))
                .y_desc(name(y, 1))
                .label_style(FONT)
                .x_labels(8)
                .y_labels(8)
                .max_light_lines(0)
                .bold_line_style(BLACK.mix(0.08))
                .x_label_formatter(&label)
                .y_label_formatter(&label)
                .draw()?;

            let mut left = 60;
            for ((name, mark, points), colour) in self.series.iter().zip(COLOURS.iter().cycle()) {
                let pen = colour.stroke_width(1 + u32::from(points.len() <= 100));
                let paths = match mark {
                    Mark::Line => vec![points.clone()],
                    Mark::Stems => points.iter().map(|&tip| vec![(tip.0, 0.0), tip]).collect(),
                    Mark::Dots => Vec::new(),
                };
                chart.draw_series(paths.into_iter().map(|path| PathElement::new(path, pen)))?;
                let (radius, style) = match (mark, points.len()) {
                    (Mark::Dots, 1000..) => (1, colour.filled()),
                    (Mark::Dots, 100..) => (2, pen),
                    (Mark::Dots, _) => (5, pen),
                    _ => (3, colour.filled()),
                };
                let dotted = points.iter().filter(|_| *mark != Mark::Line || points.len() <= 20);
                chart.draw_series(dotted.map(|&at| Circle::new(at, radius, style)))?;
                legend.draw(&Rectangle::new([(left, 3), (left + 10, 13)], colour.filled()))?;
                legend.draw(&Text::new(name.as_str(), (left + 15, 3), FONT))?;
                left += 36 + 7 * name.chars().count() as i32;
            }
            page.present()?;
        }
        Ok(svg)
    }
}

/// A matrix, with positive values in blue and negative ones in orange, scaled to the largest.
pub(super) fn image(title: &str, values: ArrayView2<f64>) -> Result<String> {
    const SIDE: usize = 250;
    let (mut svg, (rows, cols)) = (String::new(), values.dim());
    let largest = values.fold(f64::MIN_POSITIVE, |most, x| x.abs().max(most));
    let corner =
        |row: usize, col: usize| (20 + (col * SIDE / cols) as i32, 35 + (row * SIDE / rows) as i32);
    {
        let page = SVGBackend::with_string(&mut svg, (300, 300)).into_drawing_area();
        page.fill(&WHITE)?;
        page.draw(&Text::new(title, (20, 12), FONT))?;
        for ((row, col), value) in values.indexed_iter().filter(|at| at.1.abs() > 1e-3 * largest) {
            let shade = (100.0 * value.abs() / largest).ceil() / 100.0;
            let style = COLOURS[usize::from(*value < 0.0)].mix(shade).filled();
            page.draw(&Rectangle::new([corner(row, col), corner(row + 1, col + 1)], style))?;
        }
        page.draw(&Rectangle::new([corner(0, 0), corner(rows, cols)], COLOURS[4]))?;
        page.present()?;
    }
    Ok(svg)
}
