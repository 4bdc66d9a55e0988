use std::cell::RefCell;
use std::rc::Rc;

use adm::{Config, Policy, Task, TaskSet, Value, ms, us};
use fastrand::Rng;

use crate::common::simulate;

const fn stage(name: &'static str, cost: u32) -> Task {
    let task = Task::periodic(name, ms(1)).wcet(us(50));
    task.value(Value::firm(cost))
}

#[test]
fn stages_run_in_order_whatever_their_values() {
    const GYRO: Task = stage("gyro", 1);
    const PID: Task = stage("pid", 5).after(GYRO);
    const MOTORS: Task = stage("motors", 100).after(PID);
    let tasks = [MOTORS, stage("other", 50), PID, GYRO];
    for policy in [Policy::Isolated, Policy::Adm, Policy::Dms, Policy::Edf] {
        let mut sim = simulate(Config::new().policy(policy), &tasks);
        let order = Rc::new(RefCell::new(Vec::new()));
        for task in tasks {
            let order = order.clone();
            sim.spawn(task, async move {
                loop {
                    adm::next_job().await;
                    order.borrow_mut().push(task.name());
                }
            });
        }
        sim.charge_wcet(tasks);
        sim.run_for(ms(3));
        assert_eq!(order.take(), ["gyro", "pid", "motors", "other"].repeat(3));
    }
}

#[test]
fn any_forest_of_orders_is_kept_and_deadlines_still_come_first() {
    for seed in 0..500 {
        let rng = &mut Rng::with_seed(seed);
        let (mut tasks, mut orders) = (Vec::new(), Vec::new());
        for index in 0..10 {
            let task = stage(format!("{index}").leak(), rng.u32(1..5));
            let task = task.preemptible().deadline(us(900 + index / 4));
            tasks.push(match rng.choice(&tasks).filter(|_| rng.u8(..4) > 0) {
                Some(&earlier) => {
                    orders.push((earlier, task));
                    task.after(earlier)
                }
                None => task,
            });
        }
        rng.shuffle(&mut tasks);
        let set = TaskSet::<10>::from_slice(Config::new(), &tasks).unwrap();
        let rank = |task| set.analysis(task).unwrap().rank();
        assert!(orders.iter().all(|&(first, then)| rank(first) < rank(then)));
        let mut ranked: Vec<_> = set.iter().collect();
        ranked.sort_by_key(|task| task.rank());
        assert!(ranked.is_sorted_by_key(|task| task.deadline()));
    }
}
