//! A repository that is in use gives its last committed state.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Stdio};

use super::repository;
use crate::support::Place;

/// Fossil's SQL shell, in the middle of a transaction that has wiped the repository and spilled to disk.
fn unfinished_transaction(place: &Place) -> Child {
    let mut command = place.command("fossil");
    let mut shell =
        command.args(["sql", "-R", "repo.fossil"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let statements = "pragma cache_size = 1; begin exclusive; delete from event; \
                      update blob set content = randomblob(300000); select 'ready';";
    writeln!(shell.stdin.as_mut().unwrap(), "{statements}").unwrap();
    let mut answer = String::new();
    BufReader::new(shell.stdout.as_mut().unwrap()).read_line(&mut answer).unwrap();
    assert!(answer.contains("ready"), "{answer}");
    shell
}

#[test]
#[ignore = "needs Fossil"]
fn a_writer_is_waited_for_and_a_dead_one_is_rolled_back_in_the_copy() {
    for journal_mode in ["delete", "wal"] {
        let (work, place) = repository("");
        work.check_in("a=1", "-m one");
        work.query(&format!("pragma journal_mode = {journal_mode}"));
        place.ferry("convert repo.fossil sound.git").ok();
        let sound = place.at("sound.git").refs();

        let mut writer = unfinished_transaction(&place);
        std::thread::scope(|scope| {
            scope.spawn(|| place.ferry("convert repo.fossil busy.git").ok());
            std::thread::sleep(std::time::Duration::from_millis(500));
            drop(writer.stdin.take());
        });
        writer.wait().unwrap();
        assert_eq!(place.at("busy.git").refs(), sound);

        let mut writer = unfinished_transaction(&place);
        writer.kill().unwrap();
        writer.wait().unwrap();
        let before = place.read("repo.fossil");
        place.ferry("convert repo.fossil crashed.git").ok();
        assert_eq!(place.at("crashed.git").refs(), sound);
        assert!(place.read("repo.fossil") == before);
    }
}

#[test]
#[ignore = "needs Fossil"]
fn commits_and_rebuilds_go_on_while_it_is_converted() {
    for journal_mode in ["delete", "wal"] {
        let (work, place) = repository("");
        work.query(&format!("pragma journal_mode = {journal_mode}"));
        work.check_in("count=0", "-m 0");
        let git = place.at("out.git");
        std::thread::scope(|scope| {
            let writer = scope.spawn(|| {
                for number in 1..=8 {
                    work.check_in(&format!("count={number}"), &format!("-m {number}"));
                    work.fossil("rebuild");
                }
            });
            loop {
                let was_finished = writer.is_finished();
                place.ferry("convert repo.fossil out.git").ok();
                assert_eq!(git.git("show main:count").text(), git.git("log -1 --format=%s main").text());
                if was_finished {
                    break;
                }
            }
        });
        assert_eq!(git.git("show main:count").text(), "8");
    }
}
