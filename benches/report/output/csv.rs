//! The figures as CSV.

use crate::analysis::targets;
use crate::results::{Experiment, Metric, Results, Row};
use serde::Serialize;

const COLUMNS: &str = "experiment,metric,unit,contender,approach,setting,threads,\
    value,low,high,unfiltered,rounds,set_aside";

/// Each setting at the distance that it met most.
pub fn rows(results: &Results) -> String {
    let usual = results.rows().filter(|(_, metric, row)| metric.is_at_usual_distance(row));
    write(COLUMNS, usual.map(record))
}

/// Every row, with its distance and its slowest instance.
pub fn distances(results: &Results) -> String {
    let records = results.rows().map(|found @ (.., row)| {
        (record(found), row.distance, row.figure.hand_over_ns, row.figure.slowest)
    });
    write(&format!("{COLUMNS},distance,hand_over_ns,slowest"), records)
}

fn record((experiment, metric, row): (&Experiment, &Metric, &Row)) -> impl Serialize {
    let (place, f) = ((&row.contender, row.approach, &row.setting, row.threads), row.figure);
    let figure = (f.value, f.low, f.high, f.unfiltered, f.rounds, f.set_aside);
    (&experiment.name, &metric.name, &metric.unit, place, figure)
}

pub fn targets(results: &Results) -> String {
    let header = "experiment,contender,rival,setting,value,rival_value,ratio,floor,target,status,\
        distance,metric,better";
    let records = targets::scores(results).into_iter().map(|score| {
        let verdict = (score.ratio(), score.floor, score.target, score.status().label());
        let kind = (score.distance, &score.metric.name, score.metric.better);
        let who = (&score.experiment.name, score.contender, score.rival);
        (who, score.setting, score.values, verdict, kind)
    });
    write(header, records)
}

fn write(header: &str, records: impl Iterator<Item = impl Serialize>) -> String {
    let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(Vec::new());
    writer.write_record(header.split(',')).expect("memory takes any write");
    records.for_each(|record| writer.serialize(record).expect("a record fits the header"));
    String::from_utf8(writer.into_inner().expect("memory takes any write")).expect("it was text")
}
