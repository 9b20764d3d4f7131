//! Random histories made with CVS itself.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::*;
use crate::support::cvs::side_by_side;

const PATHS: [&str; 6] = ["a", "b.c", "sub/c", "sub/d", "sub/deep/e", "f"];

/// A working copy, and the commits that its line should have.
#[derive(Clone)]
struct Line {
    files: BTreeSet<&'static str>,
    story: String,
}

struct History {
    place: Place,
    random: Rng,
    lines: BTreeMap<String, Line>,
    imports: usize,
}

/// Of two commits in one second that share no file, CVS does not record which came first.
fn next_second() {
    let into_second = std::time::UNIX_EPOCH.elapsed().unwrap().subsec_millis();
    std::thread::sleep(std::time::Duration::from_millis((1030 - into_second).into()));
}

impl History {
    fn import(&mut self) {
        next_second();
        self.imports += 1;
        let (vendor, message) = (self.place.at("vendor"), format!("import{}", self.imports));
        vendor.write("lib", format!("release {}\n", self.imports));
        vendor.cvs(&format!("import -ko -m {message} module VENDOR R{}", self.imports));
        self.lines.entry("main".into()).and_modify(|main| main.story += &format!(" {message}:lib"));
    }

    fn commit(&mut self, name: &str, step: usize) {
        let (copy, line) = (self.place.at(name), self.lines.get_mut(name).unwrap());
        let mut paths = BTreeSet::from_iter((0..3).map(|_| PATHS[self.random.usize(..PATHS.len())]));
        paths.retain(|path| self.random.bool() || *path == "a");
        paths.insert(PATHS[step % PATHS.len()]);
        let mut added = Vec::new();
        for &path in &paths {
            if line.files.contains(path) && self.random.u8(..4) == 0 {
                line.files.remove(path);
                copy.cvs(&format!("remove -f {path}"));
                continue;
            }
            let lines = (0..self.random.u8(..9)).map(|_| ["@\n", "same\n", "$Id$\r\n", "\n"][self.random.usize(..4)]);
            copy.write(path, String::from_iter(lines) + &step.to_string());
            added.extend(line.files.insert(path).then_some(path));
        }
        (!added.is_empty()).then(|| copy.cvs(&format!("add {}", added.join(" "))));
        next_second();
        copy.cvs(&format!("commit -m step{step} {}", Vec::from_iter(paths.clone()).join(" ")));
        line.story += &format!(" step{step}:{}", Vec::from_iter(paths).join("+"));
    }

    fn step(&mut self, step: usize) {
        let name = self.lines.keys().nth(self.random.usize(..self.lines.len())).unwrap().clone();
        let revision = if name == "main" { "HEAD" } else { &name };
        match self.random.u8(..10) {
            0 => self.import(),
            1 => drop(self.place.cvs(&format!("rtag -r {revision} T{step} module"))),
            2 => drop(self.place.cvs(&format!("rtag -r {revision} PART{step} module/sub"))),
            3 | 4 => {
                self.place.cvs(&format!("rtag -b -r {revision} B{step} module"));
                self.place.cvs(&format!("checkout -r B{step} -d B{step} module"));
                let copy = self.place.at(&format!("B{step}"));
                for folder in ["sub", "sub/deep"].into_iter().filter(|folder| !copy.has(folder)) {
                    std::fs::create_dir(copy.path.join(folder)).unwrap();
                    copy.cvs(&format!("add {folder}"));
                }
                self.lines.insert(format!("B{step}"), self.lines[&name].clone());
            }
            _ => self.commit(&name, step),
        }
    }
}

fn check(seed: u64) {
    let place = Place::with_cvs_root();
    place.cvs("init");
    std::fs::create_dir_all(place.path.join("root/module/sub/deep")).unwrap();
    let mut history =
        History { place: place.clone(), random: Rng::with_seed(seed), lines: BTreeMap::new(), imports: 0 };
    history.import();
    place.cvs("checkout -d main module");
    history.lines.insert("main".into(), Line { files: BTreeSet::new(), story: "import1:lib".into() });
    for step in 0..16 {
        history.step(step);
        (step % 5 == 4).then(|| place.converted_module("continued.git", ""));
    }
    let (git, report) = place.converted_module("out.git", "");
    git.assert_equals_exports(&place);
    history.lines.iter().for_each(|(name, line)| assert_eq!(git.story(name), line.story, "seed {seed}, {name}"));
    let fixed = if codes(&report).contains(&"cvs-fix-up") { places(&report, "cvs-fix-up") } else { String::new() };
    assert!(fixed.lines().all(|name| name.starts_with("PART")), "seed {seed}: {fixed}");
    let (continued, _) = place.converted_module("continued.git", "");
    assert_eq!(
        (continued.refs(), BTreeSet::from_iter(continued.map())),
        (git.refs(), BTreeSet::from_iter(git.map())),
        "seed {seed}"
    );

    // Releases before 1.12 wrote no commit ids.
    place.run("sh", &["-c", "find root/module -name '*,v' | xargs sed -i '/^commitid/d'"], b"").ok();
    assert_eq!(place.converted_module("older.git", "").0.refs(), git.refs(), "seed {seed}");
}

#[test]
#[ignore = "needs CVS"]
fn the_commits_found_are_the_commits_made() {
    side_by_side(seeds(8), check);
}
