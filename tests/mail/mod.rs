//! Patches and mail, against Git's own commands.

mod apply;
mod format;
mod other_diffs;
mod quilt;
mod repair;
mod request_pull;
mod round_trip;
mod saved;
mod send;
mod send_login;
mod send_protocol;
mod settings;
mod sparse;
mod stopping;
mod threads;
mod three_way;

use crate::support::project::Project;
use crate::support::{FERRY, Place, Ran};

/// A repository with the project's history checked out, and its first commit tagged `base`.
fn checked_out(place: &Place, name: &str, project: &Project) -> Place {
    let repo = place.imported(name, &project.stream);
    repo.git("reset -q --hard").ok();
    repo.git(&format!("tag base {}", repo.git("rev-list --max-parents=0 main").text())).ok();
    repo
}

/// A repository that has only what `revision` reaches in `source`.
fn receiver(source: &Place, name: &str, revision: &str) -> Place {
    let repo = source.at("..").init(name);
    repo.git(&format!("fetch -q --no-tags {} {}", source.path.display(), source.id(revision))).ok();
    repo.git("reset -q --hard FETCH_HEAD").ok();
    repo
}

fn commit_files(repo: &Place, message: &str, files: &[(&str, &str)]) {
    files.iter().for_each(|(path, content)| repo.write(path, content));
    repo.git("add -A").ok();
    repo.git_with("commit -q --allow-empty --cleanup=verbatim -F -", format!("{message}\n")).ok();
}

fn numbers(range: std::ops::Range<u32>) -> String {
    range.map(|number| format!("line {number}\n")).collect()
}

/// `base`, and then three commits that each change `file` and add a file.
fn small_series(place: &Place) -> Place {
    let repo = place.init("source");
    let mut text = numbers(0..40);
    commit_files(&repo, "start", &[("file", &text)]);
    repo.git("tag base").ok();
    for (name, line) in [("one", "line 5\n"), ("two", "line 20\n"), ("three", "line 35\n")] {
        text = text.replace(line, &format!("{name} größer\n"));
        commit_files(&repo, &format!("Add {name}\n\nWhy {name} is größer."), &[("file", &text), (name, "new\n")]);
    }
    repo
}

/// The trees, authors, dates and messages of a branch.
fn history(repo: &Place) -> String {
    repo.git("log --date=raw --format=%T%n%an|%ae|%ad%n%B").text()
}

/// The index, the status and the changed files' content.
fn state(repo: &Place) -> String {
    ["ls-files -s", "status --porcelain -uall", "diff --ours --binary"]
        .map(|command| repo.git(command).text())
        .join("\n")
}

/// For commands that may start hooks, editors and the like.
fn with_programs(repo: &Place) -> Place {
    repo.with("PATH", &std::env::var("PATH").unwrap())
}

fn script(repo: &Place, path: &str, body: &str) {
    repo.write(path, format!("#!/bin/sh\n{body}\n"));
    repo.run("chmod", &["+x", path], b"").ok();
}

fn ferry(repo: &Place, arguments: &[&str]) -> Ran {
    repo.run(FERRY, arguments, b"")
}
