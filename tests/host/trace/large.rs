//! The views of many tasks and of long runs.

use adm::testing::Sim;
use adm::trace::Trace;
use adm::{Config, Duration, Instant, MAX_TASKS, Task, TaskSet, ms, us};

fn trace(tasks: usize, period: Duration, length: Duration) -> Trace {
    let name = |index| format!("a task with a name that is too long to show, number {index}");
    let task = |index| Task::periodic(name(index).leak(), period).wcet(us(500));
    let tasks = Vec::from_iter((0..tasks).map(task));
    let set = TaskSet::<MAX_TASKS>::from_slice(Config::new().ideal_cpu(), &tasks).unwrap();
    let mut sim = Sim::new(&set);
    sim.record();
    for task in tasks {
        sim.spawn(task, async {
            loop {
                adm::next_job().await;
                adm::work(us(500)).await;
            }
        });
    }
    sim.run_for(length);
    sim.trace()
}

#[test]
fn a_large_set_has_a_time_axis_for_every_few_lanes_and_names_that_differ() {
    let trace = trace(64, ms(100), ms(200));
    let (svg, text) = (trace.to_svg(), trace.to_string());
    assert_eq!(svg.matches(">ms<").count(), 3);
    assert_eq!(text.matches("CPU ms").count(), 3);
    for index in 10..64 {
        assert!(svg.contains(&format!("ber {index}<")) && text.contains(&format!("ber {index} |")));
    }
}

#[test]
fn runs_that_are_too_many_to_tell_apart_are_drawn_as_a_share_of_the_cpu() {
    let trace = trace(1, ms(1), ms(3600));
    let svg = trace.to_svg();
    // Half of the way from 1 pixel to 11, beside the legend's own.
    assert_eq!(svg.matches(r#"<path class="run""#).count(), 2);
    assert!(svg.contains("v6h") && svg.len() < 4000, "{svg}");
    let part = trace.between(Instant::MIN, Instant::from_millis(20));
    assert_eq!(part.span(), Instant::MIN..Instant::from_millis(20));
    assert_eq!(part.to_svg().matches("<title>job").count(), 20);
}

#[test]
fn a_view_can_leave_tasks_out() {
    let text = trace(3, ms(9), ms(9))
        .only(|name| name.ends_with('1'))
        .to_string();
    assert!(text.contains("number 1 |") && !text.contains("number 2 |"));
}
