//! One metric as a standalone SVG: lines along a scale, or else ranked bars for each setting.
//! Each distance between the cores gets a plot or a panel of its own.

use super::number::{figure, tick};
use super::palette::colour;
use crate::contenders::Approach;
use crate::results::{Better, Distance, Experiment, Metric, Row, with_distance};
use plotters::coord::Shift;
use plotters::coord::ranged1d::Ranged;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

/// Narrow enough to stay legible when a phone scales it down.
const WIDTH: i32 = 460;
const MARGIN: i32 = 12;
const TOP: i32 = 56;
/// The height of a bar's row, and of a label.
const ROW: i32 = 18;
/// The width kept for contenders' names.
const NAMES: i32 = 128;
/// Values further apart than this ratio get a log scale.
const WIDE: f64 = 20.0;

const INK: RGBColor = RGBColor(0x1f, 0x23, 0x28);
const FAINT: RGBColor = RGBColor(0x59, 0x63, 0x6e);
const GRID: RGBColor = RGBColor(0xe3, 0xe7, 0xeb);

type Point = (i32, i32);

pub fn draw(experiment: &Experiment, metric: &Metric) -> String {
    let (places, distances) = (metric.places(), metric.distances());
    let as_lines = experiment.ordered && metric.settings().len() > 3;
    let plot = plot_height(metric) + 3 * ROW;
    let height = match as_lines {
        true => TOP + plot * distances.len() as i32,
        false => TOP + places.iter().map(|&s| panel_height(&metric.ranking(s))).sum::<i32>(),
    };
    let mut svg = String::new();
    let backend = SVGBackend::with_string(&mut svg, (WIDTH as u32, height as u32));
    let canvas = Canvas(backend.into_drawing_area());
    canvas.put(&Rectangle::new([(0, 0), (WIDTH, height)], WHITE.filled()));
    canvas.text(&experiment.title, (MARGIN, 19), HPos::Left, font(17.5, INK, true));
    let better = if metric.better == Better::Higher { "higher" } else { "lower" };
    let subtitle = format!("{}: {}; {better} is better", metric.name, metric.unit);
    canvas.text(&subtitle, (MARGIN, 38), HPos::Left, font(15.0, FAINT, false));
    if as_lines {
        for (&distance, top) in distances.iter().zip((TOP..).step_by(plot as usize)) {
            canvas.lines(experiment, metric, distance, top + 8);
        }
    } else {
        places.iter().fold(TOP, |top, &place| {
            let rows = metric.ranking(place);
            // Cases are there to be compared with each other, so they share a scale.
            let scaled =
                if experiment.ordered { rows.clone() } else { metric.rows.iter().collect() };
            canvas.panel(&experiment.describe_place(place), &rows, scaled, top);
            top + panel_height(&rows)
        });
    }
    drop(canvas);
    svg
}

fn plot_height(metric: &Metric) -> i32 {
    (metric.contenders().len() as i32 * ROW).max(260)
}

fn panel_height(rows: &[&Row]) -> i32 {
    (rows.len() as i32 + 2) * ROW + 10
}

fn font(size: f64, colour: RGBColor, bold: bool) -> TextStyle<'static> {
    let style = if bold { FontStyle::Bold } else { FontStyle::Normal };
    FontDesc::new(FontFamily::Name("Helvetica, Arial, sans-serif"), size, style).color(&colour)
}

/// Maps values to pixels.
struct Scale {
    is_log: bool,
    /// Of the values, or of their logarithms.
    range: RangedCoordf64,
    pixels: (i32, i32),
}

impl Scale {
    /// From zero, or logarithmic if `typical` would otherwise be too small to see.
    fn new(rows: &[&Row], typical: f64, pixels: (i32, i32)) -> Self {
        let values = || rows.iter().map(|row| row.figure.value);
        let most = values().fold(0.0, f64::max);
        let is_log = typical > 0.0 && most > WIDE * typical;
        // A spread that reaches far beyond every value is cut off at the edge.
        let top = rows.iter().map(|row| row.figure.high).fold(0.0, f64::max);
        let top = if most > 0.0 { top.min(most * 1.5) } else { top.max(1.0) };
        let range = if is_log {
            let least = values().filter(|&value| value > 0.0).fold(most, f64::min);
            (least * 0.8).log10().floor()..top.log10()
        } else {
            0.0..top.max(1e-6)
        };
        Self { is_log, range: range.into(), pixels }
    }

    fn at(&self, value: f64) -> i32 {
        let bounds = self.range.range();
        let value = if self.is_log { value.log10() } else { value };
        self.range.map(&value.clamp(bounds.start, bounds.end), self.pixels)
    }

    fn ticks(&self, most: usize) -> Vec<f64> {
        if !self.is_log {
            return self.range.key_points(most);
        }
        let bounds = self.range.range();
        let powers = bounds.start as i32..=bounds.end.floor() as i32;
        let step = powers.clone().count().div_ceil(most).max(1);
        powers.step_by(step).map(|power| 10f64.powi(power)).collect()
    }
}

struct Canvas<'a>(DrawingArea<SVGBackend<'a>, Shift>);

impl<'a> Canvas<'a> {
    fn put<E>(&self, element: &E)
    where
        for<'e> &'e E: plotters::element::PointCollection<'e, Point>,
        E: plotters::element::Drawable<SVGBackend<'a>>,
    {
        self.0.draw(element).expect("memory takes any write");
    }

    fn text(&self, text: &str, at: Point, anchor: HPos, style: TextStyle) {
        let style = style.pos(Pos::new(anchor, VPos::Center));
        self.put(&Text::new(text.replace(char::is_control, " "), at, style));
    }

    fn path(&self, points: impl Into<Vec<Point>>, colour: impl Color, width: u32) {
        self.put(&PathElement::new(points, colour.stroke_width(width)));
    }

    fn small(&self, text: &str, at: Point, anchor: HPos) {
        self.text(text, at, anchor, font(14.0, FAINT, false));
    }

    /// Bars, best first. On a log scale a bar's length would mean nothing, so those are dots.
    fn panel(&self, title: &str, rows: &[&Row], mut scaled: Vec<&Row>, top: i32) {
        let (left, right) = (MARGIN + NAMES + 6, WIDTH - MARGIN - 68);
        scaled.sort_by(|a, b| a.figure.value.total_cmp(&b.figure.value));
        // A bare instruction far ahead of all gets a broken bar, so as not to dwarf the contest.
        if let [.., second, first] = scaled[..]
            && first.approach == Approach::Hardware
            && first.figure.value > 2.0 * second.figure.high
        {
            scaled.pop();
        }
        let scale = Scale::new(&scaled, scaled[scaled.len() / 2].figure.value, (left, right));
        let bottom = top + (rows.len() as i32 + 1) * ROW;
        self.text(title, (MARGIN, top + 7), HPos::Left, font(15.5, INK, true));
        for value in scale.ticks(6) {
            let x = scale.at(value);
            self.path([(x, top + ROW), (x, bottom)], GRID, 1);
            self.small(&tick(value), (x, bottom + 9), HPos::Center);
        }
        if scale.is_log {
            self.small("log scale", (left - 26, bottom + 9), HPos::Right);
        }
        for (row, y) in rows.iter().zip((top + ROW * 3 / 2..).step_by(ROW as usize)) {
            let (paint, f) = (colour(&row.contender), row.figure);
            let (low, x, high) = (scale.at(f.low), scale.at(f.value), scale.at(f.high));
            self.text(&row.contender, (left - 8, y), HPos::Right, font(15.5, INK, row.ours));
            if scale.is_log {
                self.put(&Circle::new((x, y), 5, paint.filled()));
            } else {
                self.put(&Rectangle::new(
                    [(left, y - 6), (x.max(left + 1), y + 6)],
                    paint.filled(),
                ));
            }
            if !scaled.contains(row) {
                self.path([(right - 14, y + 7), (right - 8, y - 7)], WHITE, 4);
            } else if low < high {
                let whisker =
                    [(low, y - 3), (low, y + 3), (low, y), (high, y), (high, y - 3), (high, y + 3)];
                self.path(whisker, INK, 1);
            }
            if let Some(slowest) = f.slowest.filter(|_| scaled.contains(row)) {
                self.put(&Circle::new((scale.at(slowest), y), 3, WHITE.filled()));
                self.put(&Circle::new((scale.at(slowest), y), 3, INK.stroke_width(1)));
            }
            self.text(
                &figure(f.value),
                (WIDTH - MARGIN, y),
                HPos::Right,
                font(15.5, INK, row.ours),
            );
        }
    }

    /// A line for each contender, named at its end, over a band that is its spread.
    fn lines(
        &self,
        experiment: &Experiment,
        metric: &Metric,
        distance: Option<Distance>,
        top: i32,
    ) {
        let (left, right) = (MARGIN + 40, WIDTH - MARGIN - NAMES - 8);
        let bottom = top + plot_height(metric);
        let rows: Vec<_> = metric.rows.iter().collect();
        let mut values: Vec<_> = rows.iter().map(|row| row.figure.value).collect();
        values.sort_by(f64::total_cmp);
        let scale = Scale::new(&rows, values[values.len() / 5], (bottom, top));
        for value in scale.ticks(8) {
            let y = scale.at(value);
            self.path([(left - 4, y), (right, y)], GRID, 1);
            self.small(&tick(value), (left - 8, y), HPos::Right);
        }
        let settings = metric.settings();
        let x = |index: usize| left + (right - left) * index as i32 / (settings.len() as i32 - 1);
        for (index, setting) in settings.iter().enumerate() {
            // Long labels at many settings would run into each other, so they take two rows.
            let lowered = settings.len() > 7 && index % 2 == 1;
            self.small(setting, (x(index), bottom + if lowered { 21 } else { 11 }), HPos::Center);
        }
        self.small(
            &with_distance(&experiment.axis, distance),
            ((left + right) / 2, bottom + 34),
            HPos::Center,
        );
        if scale.is_log {
            self.small("log scale", (MARGIN, bottom + 34), HPos::Left);
        }

        let mut ends = Vec::new();
        // In reverse, so that this library's lines, which come first, lie on top.
        for contender in metric.contenders().into_iter().rev() {
            let point = |(index, setting): (usize, &&str)| {
                let mut own =
                    rows.iter().filter(|r| r.contender == contender && r.setting == *setting);
                Some((x(index), *own.find(|r| r.distance.is_none() || r.distance == distance)?))
            };
            let points: Vec<_> = settings.iter().enumerate().filter_map(point).collect();
            if points.is_empty() {
                continue;
            }
            let trace = |of: fn(&Row) -> f64| -> Vec<Point> {
                points.iter().map(|&(x, row)| (x, scale.at(of(row)))).collect()
            };
            let (paint, line) = (colour(contender), trace(|row| row.figure.value));
            let mut band = trace(|row| row.figure.low);
            band.extend(trace(|row| row.figure.high).into_iter().rev());
            self.put(&Polygon::new(band, paint.mix(0.13)));
            let is_subject = experiment.subject.as_deref() == Some(contender);
            line.iter().for_each(|&point| self.put(&Circle::new(point, 2, paint.filled())));
            ends.push((line[line.len() - 1], points[0].1));
            self.path(line, paint, if is_subject { 3 } else { 2 });
        }
        self.name_ends(ends, right, bottom);
    }

    /// Names each line beside its end, moving the names apart as far as they need.
    fn name_ends(&self, mut ends: Vec<(Point, &Row)>, right: i32, bottom: i32) {
        const GAP: i32 = 15;
        ends.sort_by_key(|&((_, y), _)| y);
        let mut above = 0;
        for (index, &(end, row)) in ends.iter().enumerate() {
            let lowest = bottom - GAP * (ends.len() - 1 - index) as i32;
            let y = end.1.max(above + GAP).min(lowest);
            let paint = colour(&row.contender);
            self.path([end, (right + 16, y)], paint.mix(0.45), 1);
            self.text(&row.contender, (right + 19, y), HPos::Left, font(15.5, paint, row.ours));
            above = y;
        }
    }
}
