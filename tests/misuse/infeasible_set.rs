use adm::{Task, TaskSet, ms};

const PID: Task = Task::periodic("pid", ms(5)).wcet(ms(1));
const LOG: Task = Task::periodic("log", ms(100)).wcet(ms(10));
static BLOCKED: TaskSet<2> = TaskSet::new([PID, LOG]);
static OVERLOADED: TaskSet<2> = TaskSet::new([PID, LOG.wcet(ms(90)).stretch(ms(1))]);
static NO_WCET: TaskSet<1> = TaskSet::new([Task::periodic("pid", ms(5))]);

fn main() {}
