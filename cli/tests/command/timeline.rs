//! `adm timeline`. The library's own tests try each kind of damage.

use crate::{adm, scratch};

const LOG: &str = "\
@adm trace 1 1000000 0
@adm task 0 500 1000 \"pump\"
@adm at 2000000 arrived 0 0
@adm at 2000000 running 0 0
@adm at 2000400 paused 0 0
@adm at 2000400 finished 0 0
@adm at 2000400 running 0 \"main\"
@adm at 2003000 paused 0 \"main\"
@adm end 6
";

#[test]
fn each_view_is_the_librarys() {
    let trace = adm::trace::Trace::parse(LOG).unwrap();
    assert_eq!(adm("timeline", LOG).out, trace.to_svg());
    assert_eq!(adm("timeline --json -", LOG).out, trace.to_json());
    std::fs::write(scratch("uart.log"), LOG).unwrap();
    assert_eq!(adm("timeline uart.log --text -o uart.txt", "").out, "");
    assert_eq!(
        std::fs::read_to_string(scratch("uart.txt")).unwrap(),
        format!("{trace}\n")
    );
    adm("timeline uart.log -o ./uart.log", "").assert_bad_input("would be overwritten");
}

#[test]
fn a_part_can_be_drawn() {
    let out = adm("timeline --text --from 2000.2ms --to 2.001s --task pu", LOG).out;
    assert!(
        out.contains(" 2000.2 ") && out.contains("| 0.2\n") && !out.contains("main"),
        "{out}"
    );
    adm("timeline --to 1s", LOG).assert_bad_input("covers 2000 ms to 2003 ms");
    adm("timeline --task valve", LOG).assert_bad_input("no task's name contains");
}

#[test]
fn a_loss_is_a_warning_unless_the_command_is_strict() {
    for (log, warning) in [
        (&LOG[..LOG.len() - 20], "warning: line 8: "),
        (
            &LOG.replace("2000400 paused", "200400 paused"),
            "warning: line 5: the time 200400",
        ),
    ] {
        let run = adm("timeline --text", log);
        assert!(run.code == 0 && run.err.starts_with(warning), "{run:?}");
        assert!(
            run.out.starts_with("ms       2000 ") && run.out.contains("was lost"),
            "{run:?}"
        );
        assert_eq!(adm("timeline --strict", log).code, 1);
    }
    assert_eq!(adm("timeline --strict", LOG).code, 0);
    adm("timeline", "boot\n").assert_bad_input("no line has `@adm trace`");
}

#[test]
fn one_of_several_dumps_can_be_chosen() {
    let log = format!("{LOG}{}", LOG.replace("pump", "valve"));
    let last = adm("timeline --text", &log);
    assert!(last.out.contains("valve") && last.err.contains("has 2 dumps"));
    assert_eq!(adm("timeline --dump 1", &log), adm("timeline", LOG));
    adm("timeline --dump 0", &log).assert_bad_input("from 1 to 2");
}
