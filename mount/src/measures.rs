//! The mount's counters as `.liah/stats` and `.liah/metrics` give them.

use liahfs_engine::report::Measure;
use serde_json::{Map, Value};

pub(crate) fn json(measures: &[Measure]) -> String {
    let object: Map<_, _> =
        measures.iter().map(|measure| (measure.name.to_owned(), measure.value.into())).collect();
    format!("{:#}\n", Value::Object(object))
}

pub(crate) fn prometheus(measures: &[Measure]) -> String {
    let lines = |Measure { name, help, is_counter, value, .. }: &Measure| {
        let (suffix, kind) = if *is_counter { ("_total", "counter") } else { ("", "gauge") };
        let name = format!("liahfs_{name}{suffix}");
        format!("# HELP {name} {help}\n# TYPE {name} {kind}\n{name} {value}\n")
    };
    measures.iter().map(lines).collect()
}
