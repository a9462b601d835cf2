//! Draws panels of curves, two to a row, as one SVG.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::prelude::*;

use crate::model::Result;

// Okabe and Ito's colours, which colour-blind readers can tell apart.
pub const OURS: RGBColor = RGBColor(0, 114, 178);
pub const OURS_OTHER: RGBColor = RGBColor(0, 158, 115);
pub const PAPER: RGBColor = RGBColor(213, 94, 0);
pub const GUIDE: RGBColor = RGBColor(110, 110, 110);

const PANEL_SIZE: (u32, u32) = (500, 370);
const FONT: &str = "sans-serif";

/// An axis with a fixed range and fixed ticks.
#[derive(Clone)]
pub struct Axis {
    label: &'static str,
    range: Range<f64>,
    ticks: Vec<f64>,
    is_logarithmic: bool,
}

impl Axis {
    /// Ticks at the multiples of `step`.
    pub fn linear(label: &'static str, range: Range<f64>, step: f64) -> Self {
        let multiples = (range.start / step - 1e-9).ceil() as i32..=(range.end / step + 1e-9).floor() as i32;
        Self {
            label,
            range,
            ticks: multiples.map(|multiple| f64::from(multiple) * step).collect(),
            is_logarithmic: false,
        }
    }

    pub fn logarithmic(label: &'static str, range: Range<f64>, ticks: &[f64]) -> Self {
        Self {
            label,
            ticks: ticks.iter().copied().filter(|tick| range.contains(tick)).collect(),
            range,
            is_logarithmic: true,
        }
    }

    /// From 10^`from` to 10^`to`, which may be the smaller, with a tick every `step` decades.
    pub fn decades(label: &'static str, from: i32, to: i32, step: usize) -> Self {
        let ticks = (from.min(to)..=from.max(to)).step_by(step).map(|power| 10_f64.powi(power)).collect();
        Self { label, range: 10_f64.powi(from)..10_f64.powi(to), ticks, is_logarithmic: true }
    }

    /// Where `value` lies, from 0 at the start to 1 at the end.
    fn position(&self, value: f64) -> f64 {
        let [start, end, value] =
            [self.range.start, self.range.end, value].map(|at| if self.is_logarithmic { at.ln() } else { at });
        (value - start) / (end - start)
    }

    fn shows(&self, value: f64) -> bool {
        (-1e-9..=1.0 + 1e-9).contains(&self.position(value))
    }

    fn tick_label(&self, value: f64) -> String {
        let is_wide = self.is_logarithmic && (self.range.end / self.range.start).log10().abs() > 4.0;
        if is_wide { format!("{value:.0e}").replace("1e0", "1") } else { ((value * 1e6).round() / 1e6).to_string() }
    }
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (start, end): (i32, i32)) -> i32 {
        start + (self.position(*value) * f64::from(end - start)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _hint: Hint) -> Vec<f64> {
        self.ticks.clone()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Line,
    Dashes,
    Dots,
    Rings,
}

struct Series {
    label: String,
    colour: RGBColor,
    mark: Mark,
    points: Vec<(f64, f64)>,
}

/// A rectangle around a point, shaded by a value from 0 to 1.
pub struct Cell {
    pub centre: (f64, f64),
    pub size: (f64, f64),
    pub value: f64,
}

pub struct Panel {
    title: String,
    x: Axis,
    y: Axis,
    legend: SeriesLabelPosition,
    cells: Vec<Cell>,
    series: Vec<Series>,
}

impl Panel {
    pub fn new(title: impl Into<String>, x: Axis, y: Axis, legend: SeriesLabelPosition) -> Self {
        Self { title: title.into(), x, y, legend, cells: Vec::new(), series: Vec::new() }
    }

    /// Adds the points that lie within the axes. An empty label stays out of the legend.
    pub fn with(mut self, label: &str, colour: RGBColor, mark: Mark, mut points: Vec<(f64, f64)>) -> Self {
        points.retain(|&(x, y)| self.x.shows(x) && self.y.shows(y));
        if !points.is_empty() {
            self.series.push(Series { label: label.into(), colour, mark, points });
        }
        self
    }

    pub fn shaded(self, cells: Vec<Cell>) -> Self {
        Self { cells, ..self }
    }

    fn draw(&self, area: &DrawingArea<SVGBackend, Shift>) -> Result<()> {
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, (FONT, 18))
            .margin(10)
            .margin_right(22)
            .x_label_area_size(42)
            .y_label_area_size(62)
            .build_cartesian_2d(self.x.clone(), self.y.clone())?;
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .bold_line_style(BLACK.mix(0.1))
            .label_style((FONT, 15))
            .axis_desc_style((FONT, 16))
            .x_desc(self.x.label)
            .y_desc(self.y.label)
            .x_label_formatter(&|&tick| self.x.tick_label(tick))
            .y_label_formatter(&|&tick| self.y.tick_label(tick))
            .draw()?;
        chart.draw_series(self.cells.iter().filter(|cell| cell.value > 0.0).map(|Cell { centre, size, value }| {
            let corners = [-0.5, 0.5].map(|side| (centre.0 + side * size.0, centre.1 + side * size.1));
            Rectangle::new(corners, OURS.mix(0.5 * value).filled())
        }))?;
        for Series { label, colour, mark, points } in &self.series {
            let (points, stroke) = (points.iter().copied(), colour.stroke_width(2));
            let (radius, fill) = if *mark == Mark::Dots { (3, colour.filled()) } else { (6, stroke) };
            let drawn = match mark {
                Mark::Line => chart.draw_series(LineSeries::new(points, stroke))?,
                Mark::Dashes => chart.draw_series(DashedLineSeries::new(points, 6, 4, stroke))?,
                Mark::Dots | Mark::Rings => chart.draw_series(points.map(|point| Circle::new(point, radius, fill)))?,
            };
            if label.is_empty() {
                continue;
            }
            drawn.label(label);
            match mark {
                Mark::Line => drawn.legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], stroke)),
                Mark::Dashes => drawn.legend(move |(x, y)| {
                    EmptyElement::at((x, y))
                        + PathElement::new([(0, 0), (8, 0)], stroke)
                        + PathElement::new([(12, 0), (20, 0)], stroke)
                }),
                Mark::Dots | Mark::Rings => drawn.legend(move |(x, y)| Circle::new((x + 10, y), radius, fill)),
            };
        }
        let mut legend = chart.configure_series_labels();
        legend.position(self.legend.clone()).label_font((FONT, 15));
        Ok(legend.draw()?)
    }
}

pub fn render(panels: &[Panel]) -> Result<String> {
    let (rows, mut svg) = (panels.len().div_ceil(2), String::new());
    {
        let page =
            SVGBackend::with_string(&mut svg, (2 * PANEL_SIZE.0, rows as u32 * PANEL_SIZE.1)).into_drawing_area();
        page.fill(&WHITE)?;
        panels.iter().zip(page.split_evenly((rows, 2))).try_for_each(|(panel, area)| panel.draw(&area))?;
        page.present()?;
    }
    Ok(svg)
}
