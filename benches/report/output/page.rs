//! The page: the findings with their charts, then every chart with its table, and the targets last.
//! It loads nothing and has no script.

use super::number::date;
use super::table::{Cell, Table};
use super::{chart, slug};
use crate::analysis::comparison::Verdict;
use crate::analysis::findings::{self, Finding};
use crate::analysis::noise::{self, Noise};
use crate::analysis::summary::{Rivals, Summary};
use crate::analysis::{baseline, targets};
use crate::results::{Experiment, Results};

const METHOD: [&str; 7] = [
    "Each experiment runs in its own process. Its threads stay alive and start every round from a \
     barrier; the contenders take turns, in a new order each time. Every round's result is checked.",
    "With a CPU for each thread a round lasts 2 ms. With more threads than CPUs, or a large \
     map, it lasts 40 ms, after 8 ms that are not counted; in a quick run, half of each.",
    "Before and after each round, the first and the last CPU in use hand a cache line back and \
     forth. Under 120 ns a hand-over they are near, and otherwise far. That moves a contended \
     ratio severalfold, so contenders are compared only within one distance.",
    "A contender's rounds are shared among several instances at different addresses. The median \
     of the slowest instance is in the tables' small print, and a ring on the bars.",
    "Names in bold are this library's. A figure is the median of its rounds; whiskers and bands \
     reach to the quartiles, and a broken bar runs off its scale. A latency percentile is taken \
     over the operations of all rounds together. Two figures are level unless their spreads are \
     apart and they differ by more than a tenth.",
    "A short round is set aside if a thread that did not sleep was off its CPU for a tenth of it, \
     since the others then ran uncontended; any round is if the distance changed. The tables \
     give the count, and the figure for all rounds. If fewer than two rounds are left, all are used.",
    "Back-off and barging raise throughput by letting one thread keep the cache line, so read \
     fairness and latency beside it. Judge on three runs.",
];

/// The style sheet hides a table's small print until this is ticked.
const SPREAD_SWITCH: &str =
    "<label><input type=\"checkbox\"> show spread, slowest instance and rounds set aside</label>\n";

/// Markup. Text gets in only through `text`, which escapes it.
#[derive(Clone, Default)]
struct Html(String);

fn text(text: impl AsRef<str>) -> Html {
    let escaped = text.as_ref().replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    Html(escaped.replace('"', "&quot;"))
}

/// `opening` is a tag's name and attributes.
fn tag(opening: &'static str, content: impl IntoIterator<Item = Html>) -> Html {
    let name = opening.split(' ').next().unwrap_or(opening);
    let end = if matches!(name, "small" | "code" | "td" | "th") { "" } else { "\n" };
    Html(format!("<{opening}>{}</{name}>{end}", join(content).0))
}

fn say(opening: &'static str, words: impl AsRef<str>) -> Html {
    tag(opening, [text(words)])
}

fn join(parts: impl IntoIterator<Item = Html>) -> Html {
    Html(parts.into_iter().map(|part| part.0).collect())
}

fn link(target: &str, words: &str) -> Html {
    Html(format!("<a href=\"#{}\">{}</a>", slug(target), text(words).0))
}

fn anchored(name: &str, content: impl IntoIterator<Item = Html>) -> Html {
    Html(format!("<section id=\"{}\">\n{}</section>\n", slug(name), join(content).0))
}

pub fn render(results: &Results, baseline: Option<&Results>) -> String {
    let mut sections = vec![("Findings", conclusions(results))];
    sections.extend(baseline.map(|before| ("Since the baseline", changes(results, before))));
    for group in results.experiments.chunk_by(|a, b| a.section == b.section) {
        sections.push((&group[0].section, join(group.iter().map(experiment))));
    }
    sections.push(("Machine and method", record(results)));
    let lines = targets::lines(results);
    if !lines.is_empty() {
        let about = "Each is a ratio of ours over theirs, taken side by side: near and far, or \
            under \"ratio\" where no distance applies. The floor is the worst to release with, \
            and the target is what the library aims at. The worse distance decides.";
        let intro = say("p", format!("{} {about}", targets::describe(&lines)));
        let scores = tag("div class=\"targets\"", [table(&Table::of_targets(&lines))]);
        sections.push(("Speed targets", join([intro, scores])));
    }

    let Results { machine, run, .. } = results;
    let byline = format!("{}, {} CPUs · {}", machine.processor, machine.cpus, date(run.started));
    let anchor = |title: &str| format!("part {title}");
    let body = [
        say("h1", "unlatched: lock-free or locked?"),
        say(
            "p class=\"faint\"",
            format!("{byline}. {}", noise::distances(results).unwrap_or_default()),
        ),
        join(
            Noise::of(results).warnings().iter().map(|warning| say("p class=\"warning\"", warning)),
        ),
        tag("nav", sections.iter().map(|(title, _)| link(&anchor(title), title))),
        join(
            sections
                .into_iter()
                .map(|(title, body)| anchored(&anchor(title), [say("h2", title), body])),
        ),
    ];
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>unlatched report</title>\n<style>\n{}</style>\n{}</html>\n",
        include_str!("page.css"),
        tag("body", body).0
    )
}

fn conclusions(results: &Results) -> Html {
    let summaries = Summary::all(results);
    let mut parts = Vec::from_iter(summaries.iter().map(|s| summary(s, results.machine.cpus)));
    parts.push(illustrated("When a thread stalls", findings::faults(results)));
    parts.push(illustrated("Where the winner changes", findings::crossovers(results)));
    let losses = findings::losses(results);
    if !losses.is_empty() {
        parts.push(say("h3", "Where this library loses"));
        parts.push(say(
            "p class=\"faint\"",
            "The setting with the widest gap, and at how many of the settings it is behind.",
        ));
        parts.push(tag("div class=\"board\"", [table(&Table::of_losses(&losses))]));
    }
    let skipped = results.experiments.iter().filter_map(|e| {
        let reason = text(format!(". Skipped, as {}.", e.skipped.as_ref()?));
        Some(tag("li", [link(&e.name, &e.title), reason]))
    });
    parts.push(titled("Not measured", "ul", skipped.collect()));
    match join(parts) {
        Html(nothing) if nothing.is_empty() => {
            say("p", "These experiments name no winner or loser.")
        }
        findings => findings,
    }
}

fn summary(summary: &Summary, cpus: usize) -> Html {
    let rivals = match summary.rivals {
        Rivals::Locks => "the fastest contender that takes a lock",
        Rivals::OtherCrates => "the fastest type that another crate or std offers for the job",
    };
    let key = format!(
        "This library's throughput against {rivals}, which is named below each verdict. Cores are \
         near or far by the time that they take to pass a cache line; where the run met both, the \
         worse result is shown. A dash means not measured: a stream, for example, needs two threads."
    );
    join([
        say("h3", format!("Against {}", summary.rivals.label())),
        tag("div class=\"charts\"", summary.extremes().iter().map(captioned_chart)),
        say("p class=\"faint\"", key),
        tag("div class=\"board\"", [table(&Table::of_summary(summary, cpus))]),
        join(summary.against_spin_locks().map(|sentence| say("p", sentence))),
    ])
}

/// A heading and the items in one `container`, or nothing if there are none.
fn titled(title: &str, container: &'static str, items: Vec<Html>) -> Html {
    if items.is_empty() { Html::default() } else { join([say("h3", title), tag(container, items)]) }
}

fn illustrated(title: &str, findings: Vec<Finding>) -> Html {
    titled(title, "div class=\"charts\"", findings.iter().map(captioned_chart).collect())
}

fn captioned_chart(Finding { experiment, text: words, evidence }: &Finding) -> Html {
    let caption = [link(&experiment.name, &experiment.title), text(format!(". {words}"))];
    // The chart escapes its own text.
    let chart = Html(chart::draw(experiment, evidence));
    tag("figure class=\"finding\"", [tag("figcaption", caption), chart])
}

fn changes(results: &Results, before: &Results) -> Html {
    let diff = baseline::compare(results, before);
    let origin =
        format!("The baseline is commit {}, of {}.", before.run.commit, date(before.run.started));
    join([
        say("p", format!("{origin} {}", diff.describe())),
        join(diff.warnings.iter().map(|warning| say("p class=\"warning\"", warning))),
        join(
            (!diff.changes.is_empty())
                .then(|| tag("div class=\"changes\"", [table(&Table::of_changes(&diff))])),
        ),
    ])
}

fn experiment(experiment: &Experiment) -> Html {
    let figures = experiment.metrics.iter().map(|metric| {
        let summary = say("summary", format!("Table: {} ({})", metric.name, metric.unit));
        let content =
            [summary, Html(SPREAD_SWITCH.into()), table(&Table::of_metric(experiment, metric))];
        // The chart escapes its own text.
        let chart = Html(chart::draw(experiment, metric));
        match experiment.metrics.len() {
            // A lone chart leaves room for its table beside it.
            1 => join([tag("figure", [chart]), tag("details open", content)]),
            _ => tag("figure", [chart, tag("details", content)]),
        }
    });
    let skipped = experiment.skipped.as_ref();
    let parts = [
        tag("h3", [text(format!("{} ", experiment.title)), say("code", &experiment.name)]),
        say("p class=\"faint\"", format!("{} {}", experiment.method, experiment.notes.join(" "))),
        join(skipped.map(|reason| say("p class=\"warning\"", format!("Skipped, as {reason}.")))),
        tag("div class=\"charts\"", figures),
    ];
    anchored(&experiment.name, parts)
}

fn record(results: &Results) -> Html {
    let Results { machine, run, .. } = results;
    let pinned = if machine.pinned { "pinned" } else { "not pinned" };
    let noise = match machine.sees_off_core {
        true => Noise::of(results).describe(),
        false => "no round is set aside, as this system does not show time off a CPU".into(),
    };
    let facts = [
        (
            "Processor",
            format!("{}; {} CPUs used, threads {pinned}", machine.processor, machine.cpus),
        ),
        ("System", machine.system.clone()),
        ("Compiler", format!("{} {}", run.compiler, run.rustflags)),
        ("Commit", run.commit.clone()),
        ("Command", format!("cargo bench --bench report -- {}", run.arguments.join(" "))),
        ("Run", format!("{}, for {:.0} s", date(run.started), run.seconds)),
        ("Noise", noise),
    ];
    let facts = facts
        .iter()
        .flat_map(|(name, fact)| [say("dt", name), say("dd", fact.trim_end_matches([' ', '-']))]);
    join([tag("dl", facts), tag("ul", METHOD.map(|point| say("li", point)))])
}

fn table(table: &Table) -> Html {
    let heading = |(column, title): (usize, &String)| {
        say(if column < table.labels { "th class=\"label\"" } else { "th" }, title)
    };
    let cell = |(column, cell): (usize, &Cell)| {
        let opening = match cell.tone {
            Some(Verdict::Ahead) => "td class=\"ahead\"",
            Some(Verdict::Behind) => "td class=\"behind\"",
            _ if column < table.labels => "td class=\"label\"",
            _ => "td",
        };
        let words = cell.link.as_ref().map_or_else(|| text(&cell.text), |to| link(to, &cell.text));
        let detail = (!cell.detail.is_empty()).then(|| say("small", cell.detail.trim()));
        tag(opening, [words, join(detail)])
    };
    let head = tag("tr", table.header.iter().enumerate().map(heading));
    let rows = table.rows.iter().map(|row| tag("tr", row.iter().enumerate().map(cell)));
    tag("div class=\"scroll\"", [tag("table", [head, join(rows)])])
}
