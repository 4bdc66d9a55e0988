//! Every scenario of the reference model, replayed on the executor.

#[path = "../../../cli/src/replay/scenario.rs"]
mod scenario;
#[path = "../../../cli/src/replay/whole.rs"]
mod whole;

use scenario::Scenario;
use serde_json::{Value, json};

pub(super) fn replay(line: &Value) -> Result<Value, String> {
    let scenario: Scenario =
        serde_json::from_value(line.clone()).map_err(|error| error.to_string())?;
    assert_eq!(scenario.unknown_keys().next(), None);
    scenario.run().map(|outcome| json!(outcome))
}

fn assert_all_match(vectors: &str, count: usize) {
    assert_eq!(vectors.lines().count(), count);
    for line in vectors.lines() {
        let line: Value = serde_json::from_str(line).unwrap();
        let outcome = replay(&line).unwrap();
        for field in ["response", "spare", "protected", "tolerance", "end", "shed"] {
            assert_eq!(
                outcome[field], line["expect"][field],
                "{field} of {}",
                line["name"]
            );
        }
    }
}

#[test]
fn two_task_vectors_match() {
    assert_all_match(include_str!("../../vectors/two_tasks.jsonl"), 12);
}

#[test]
fn vehicle_vectors_match() {
    assert_all_match(include_str!("../../vectors/ugv.jsonl"), 35);
}

#[test]
fn random_vectors_match() {
    assert_all_match(include_str!("../../vectors/random.jsonl"), 64);
}

#[test]
fn isolation_vectors_match() {
    assert_all_match(include_str!("../../vectors/isolated.jsonl"), 76);
}

#[test]
fn a_bad_scenario_gives_its_cause() {
    let task = |wcet: u64| json!({"name": "a", "wcet": wcet, "deadline": 5, "period": 9, "benefit": 1, "cost": 1, "tardiness": 0});
    let cause = |wcet, jobs| {
        replay(&json!({"policy": "adm", "tasks": [task(wcet)], "jobs": jobs})).unwrap_err()
    };
    assert!(cause(6, json!([])).contains("`a` has a WCET"));
    assert!(cause(1, json!([[1, 0, 1]])).contains("job 0 is of task 1"));
    assert!(cause(1, json!([[0, 5, 1], [0, 4, 1]])).contains("sort the jobs"));
    assert!(cause(1, json!([[0, 5, u64::MAX]])).contains("use smaller times"));
}
