//! Converting Fossil, against Fossil itself.

mod audit;
mod damage;
mod live;

use std::collections::{BTreeMap, BTreeSet};

use git_ferry_core::HashKind;
use git_ferry_core::object::Kind;

use crate::support::{Place, Ran, codes, places, seeds};

impl Place {
    #[track_caller]
    fn fossil(&self, arguments: &str) -> Ran {
        self.tool("fossil", arguments, "").ok()
    }

    /// Writes `PATH=CONTENT` words first.
    #[track_caller]
    fn check_in(&self, files: &str, options: &str) -> String {
        files
            .split_whitespace()
            .for_each(|file| file.split_once('=').map(|(path, text)| self.write(path, text)).unwrap());
        self.fossil("addremove --dotfiles");
        let said = self
            .fossil(&format!(
                "commit --no-warnings --no-prompt --allow-empty --allow-fork --allow-older --hash {options}"
            ))
            .text();
        said.rsplit("New_Version: ").next().unwrap().split_whitespace().next().unwrap().into()
    }

    fn query(&self, sql: &str) -> String {
        self.tool("fossil", "sql", format!(".mode list\n{sql};")).text()
    }
}

/// A checkout `work` of `repo.fossil`, and the folder that holds both.
fn repository(options: &str) -> (Place, Place) {
    let place = Place::new().with("USER", "tester");
    place.fossil(&format!("init {options} repo.fossil"));
    place.fossil("open repo.fossil --workdir work");
    place.at("work").fossil("settings allow-symlinks on");
    (place.at("work"), place)
}

#[track_caller]
fn converted(place: &Place, name: &str, options: &str) -> (Place, serde_json::Value) {
    let before = place.read("repo.fossil");
    let report = place.ferry(&format!("convert repo.fossil {name} --json {options}")).json();
    let verified = place.ferry(&format!("verify repo.fossil {name}"));
    assert_eq!(verified.code, 0, "{}{}", verified.stdout, verified.stderr);
    place.at(name).assert_sound();
    assert!(place.read("repo.fossil") == before && place.list(".", "-wal").is_empty());
    (place.at(name), report)
}

/// Each check-in has a commit that a ref reaches, with its parents and its files.
#[track_caller]
fn assert_equal(git: &Place, work: &Place) {
    let (commits, reached) = (BTreeMap::from_iter(git.map()), git.git("rev-list --all --parents").text());
    let names = work.query("select uuid from event join blob on rid = objid where type = 'ci'");
    assert_eq!([commits.len(), reached.lines().count()], [names.lines().count(); 2]);
    for name in names.lines() {
        let links =
            "select parent.uuid from plink join blob parent on parent.rid = pid join blob child on child.rid = cid";
        let parents = work.query(&format!("{links} where child.uuid = '{name}' order by isprim desc"));
        let line = Vec::from_iter([name].into_iter().chain(parents.lines()).map(|name| &commits[name][..])).join(" ");
        assert!(reached.lines().any(|it| it == line), "{name}");
        let mode = "case perm when 'x' then 100755 when 'l' then 120000 else 100644 end";
        let rows = work.query(&format!("select {mode}, hex(content(uuid)), filename from files_of_checkin('{name}')"));
        let describe = |row: &str| {
            let [mode, hex, path] = Vec::from_iter(row.split('|'))[..] else { panic!("{row}") };
            let content =
                Vec::from_iter((0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()));
            format!("{mode} blob {}\t{path}\n", HashKind::Sha1.id_of(Kind::Blob, &content))
        };
        let files = String::from_iter(rows.lines().map(describe));
        let ours = git.git(&format!("-c core.quotePath=false ls-tree -r {}", commits[name])).text();
        assert_eq!(BTreeSet::from_iter(ours.lines()), BTreeSet::from_iter(files.lines()), "{name}");
    }
}

#[test]
#[ignore = "needs Fossil"]
fn random_histories_equal_fossils() {
    for seed in seeds(2) {
        let ((work, place), mut random) =
            (repository(["", "--sha1"][seed as usize % 2]), fastrand::Rng::with_seed(seed));
        let bulk = String::from_iter((0..40).map(|number| format!("bulk/{number}={number} ")));
        let mut all = vec![work.check_in(&bulk, "-m bulk")];
        for step in 0..16 {
            let [other, parent] = [0; 2].map(|_| all[random.usize(..all.len())].clone());
            let path = ["a", "b c", "dir/Größe", "bulk/7", "bulk/31"][random.usize(..5)];
            match random.u8(..8) {
                0 | 1 => drop(work.fossil(&format!("checkout --force {parent}"))),
                // Fossil refuses some merges, which is one more plain check-in.
                2 | 3 => drop(work.tool("fossil", &format!("merge {other}"), "")),
                4 => drop(work.run(
                    "sh",
                    &["-c", "mv bulk/1 t; mv bulk/2 bulk/1; mv t bulk/2; chmod +x bulk/3; rm -f a"],
                    b"",
                )),
                5 => drop(work.run("sh", &["-c", "rm bulk/9; ln -s 8 bulk/9"], b"")),
                _ => {}
            }
            work.write(
                path,
                String::from_iter(
                    (0..50).map(|line| format!("line {} of a longer text\n", line * (1 + line / 48 * step))),
                ),
            );
            let options =
                ["--delta", "--baseline", &format!("--branch b{step}"), "--tag shared"][random.usize(..4)].to_owned();
            all.push(work.check_in("", &format!("--allow-conflict -m step{step} {options}")));
            (step == 8).then(|| converted(&place, "continued.git", ""));
        }
        assert_ne!(work.query("select count(*) from delta"), "0");
        let (git, _) = converted(&place, "out.git", "");
        assert_equal(&git, &work);
        assert_eq!(converted(&place, "continued.git", "").0.everything(), git.everything());
    }
}

#[test]
#[ignore = "needs Fossil"]
fn amendments_tags_picks_and_what_is_no_code() {
    let (work, place) = repository("");
    let first = work.check_in("a=1", "-m first --tag release");
    let side = work.check_in("b=2", "-m side --branch side");
    work.fossil("checkout trunk");
    work.fossil(&format!("merge --cherrypick {side}"));
    let picked = work.check_in("", &format!("-m see[{first:.10}] --tag release"));
    work.fossil(&format!("amend {side} -m better --author other --date 2030-01-02T03:04:05 --branch renamed --close"));
    work.tool("fossil", "wiki create Page", "text").ok();
    work.query("pragma journal_mode = wal");
    let (git, report) = converted(&place, "out.git", "--rewrite-references --branch-trailer");
    assert_equal(&git, &work);
    assert_eq!(
        git.git("log -1 --format=%an,%aI,%B renamed").text(),
        "other,2030-01-02T03:04:05Z,better\n\nBranch: renamed"
    );
    let tags = [git.id("release"), git.id(&format!("release-{first:.10}")), git.git("log -1 --format=%s main").text()];
    assert_eq!(tags, [git.commit_of(&picked), git.commit_of(&first), format!("see[{}]", git.commit_of(&first))]);
    assert_eq!(
        (git.git("tag").text().lines().count(), &places(&report, "fossil-other-content")[..]),
        (2, "wiki edits: 1")
    );
    assert!(
        ["fossil-cherry-pick", "fossil-amended", "fossil-closed-leaf"].iter().all(|code| codes(&report).contains(code))
    );
    place.ferry_with("convert - piped.git --rewrite-references --branch-trailer", place.read("repo.fossil")).ok();
    assert_eq!(place.at("piped.git").everything(), git.everything());
    place.ferry("convert work new.git").fails(1, "repo.fossil");
}

#[test]
#[ignore = "needs Fossil"]
fn private_stays_private_and_what_is_missing_is_reported() {
    let (work, place) = repository("");
    work.check_in("a=open shunned=gone banned=classified!", "-m open");
    work.check_in("a=classified", "-m private --private");
    work.query("update blob set size = -1, content = null where size = 4 and cast(content(uuid) as text) = 'gone'");
    work.query("insert into shun (uuid, mtime) select uuid, 1 from blob where size = 11");
    let (git, report) = converted(&place, "out.git", "");
    assert_eq!((&git.files("main")[..], places(&report, "fossil-private").lines().count()), ("a", 1));
    assert!(places(&report, "fossil-absent-file").ends_with(": shunned"));
    assert!(!git.git("cat-file --batch --batch-all-objects").text().contains("classified"));
    assert_eq!(converted(&place, "out.git", "--include-private").0.git("show private:a").text(), "classified");
}
