//! Converting Darcs, against Darcs itself.

use crate::support::injected_bugs::{ALL_BUGS, assert_verify_catches};
use crate::support::{Place, Ran, codes, places, seeds};

impl Place {
    /// Each line is a command for the shell.
    #[track_caller]
    fn with_darcs(&self, script: &str) -> Ran {
        self.with("DARCS_EMAIL", "Tester <tester@example.invalid>").run("sh", &["-ec", script], b"").ok()
    }

    /// The tree that Git sees in a clone made with these options.
    #[track_caller]
    fn tree_of_clone(&self, options: &str) -> String {
        let script = format!(
            "rm -rf clone; darcs clone -q --no-cache {options} a clone >&2; cd clone; darcs revert -qa >&2; rm -r _darcs
             git init -q; git add -Af; git write-tree"
        );
        self.with_darcs(&script).text()
    }
}

#[track_caller]
fn converted(place: &Place, name: &str) -> (Place, serde_json::Value) {
    let report = place.ferry(&format!("convert a {name} --json")).json();
    place.ferry(&format!("verify a {name}")).ok();
    place.at(name).assert_sound();
    (place.at(name), report)
}

#[track_caller]
fn assert_equal(git: &Place, place: &Place, report: &serde_json::Value) {
    assert_eq!(git.id("main^{tree}"), place.tree_of_clone(""));
    for tag in place.with_darcs("cd a; darcs show tags").text().lines() {
        if git.git(&format!("tag -l {tag}")).text().is_empty() {
            assert!(places(report, "darcs-entangled-tag").contains(&format!("(TAG {tag})")));
        } else {
            assert_eq!(git.id(&format!("{tag}^{{tree}}")), place.tree_of_clone(&format!("--tag ^{tag}$")), "{tag}");
        }
    }
    let log = place.with_darcs("darcs log --repodir a --reverse | sed -n 's/^patch //p'").text();
    assert_eq!(Vec::from_iter(git.map().into_iter().map(|(hash, _)| hash)).join("\n"), log);
}

fn random_edit(random: &mut fastrand::Rng, step: usize) -> String {
    let (line, file) = (
        random.usize(1..9),
        format!("$(find . -name '{}*' ! -path './_darcs/*')", random.choice(["one", "two"]).unwrap()),
    );
    match random.u8(..12) {
        0 => format!("darcs move {file} {file}m"),
        1 => format!("darcs move dir* dir{step}"),
        2 => format!("darcs replace w{line} r{step} {file}"),
        3 => format!("sed -i {line}d {file}"),
        4 => format!("sed -i '{line}a new{step}' {file}"),
        5 => format!("sed -i '{line}c same' {file}"),
        6 => format!("printf 'a\\0{step}' > binary"),
        7 => format!("sed -i '1c top{step}\n{line},$s/$/ {step}/' {file}"),
        _ => format!("sed -i '{line}s/$/ w{line} {step}/' {file}"),
    }
}

#[test]
#[ignore = "needs Darcs"]
fn random_histories_with_conflicts_equal_darcss() {
    for seed in seeds(3) {
        let (place, mut random) = (Place::new(), fastrand::Rng::with_seed(seed));
        let mut script = format!(
            "darcs init -q --darcs-{} a; cd a; mkdir dir; seq -f w%g 12 | tee one > dir/two; darcs record -qlam start; cd ..
             cp -r a b; cp -r a c\n",
            seed % 3 + 1
        );
        for step in 0..14 {
            let [here, there] = [0; 2].map(|_| random.choice(["a", "b", "c"]).unwrap());
            let action = match random.u8(..10) {
                0 | 1 if here != there => format!("darcs pull -qa --allow-conflicts ../{there}"),
                2 => format!("darcs tag -q tag{step}"),
                _ => format!("{}; darcs record -qlam step{step}", random_edit(&mut random, step)),
            };
            // Darcs refuses some steps, such as a patch without a change.
            script += &format!("(cd {here}; {action}) || true\n");
        }
        place.with_darcs(&script);
        converted(&place, "continued.git");
        place.with_darcs(
            "cd a; for other in b c; do darcs revert -qa; darcs pull -qa --allow-conflicts ../$other; darcs tag -q with-$other; done",
        );
        eprintln!("seed {seed}");
        let (git, report) = converted(&place, "out.git");
        assert_equal(&git, &place, &report);
        assert_eq!(converted(&place, "continued.git").0.everything(), git.everything());
    }
}

#[test]
#[ignore = "needs Darcs"]
fn odd_names_and_tags_that_come_first_twice_or_late() {
    for format in 1..=2 {
        let place = Place::new();
        place.with_darcs(&format!(
            "darcs init -q --darcs-{format} a; cd a; darcs tag -q first; mkdir 'voilà é' empty
             seq 9 > 'voilà é/a\\b\u{a0}\u{3000}'; printf 'no end' > open; : > void; echo legacy > $(printf 'caf\\351')
             printf 'Größe\\n\\nbody\\n  more\\n' > ../log; darcs record -qla --reserved-ok --logfile ../log; cp -r . ../b
             echo local > void; darcs setpref test true; darcs record -qam local
             cd ../b; darcs move void moved; echo ' no' >> open; darcs replace --token-chars '[a-o]' no ok open
             darcs record -qam upstream; darcs tag -q late; cd ../a; darcs pull -qa ../b"
        ));
        let (git, report) = converted(&place, "out.git");
        assert_equal(&git, &place, &report);
        assert_eq!(git.git("log -1 --format=%an:%B late~").text(), "Tester:Größe\n\nbody\n  more");
        assert_eq!((&git.files("first")[..], &git.git("cat-file -t late").text()[..]), ("", "tag"));
        assert!(["darcs-side-tag", "darcs-preference", "empty-folder"].iter().all(|it| codes(&report).contains(it)));
        place.with_darcs("cd a; darcs tag -q late");
        assert!(places(&converted(&place, "out.git").1, "darcs-repeated-tag").starts_with("late-"));
    }
}

#[test]
#[ignore = "needs Darcs"]
fn hashes_and_the_pristine_tree_are_checked() {
    let place = Place::new();
    place.with_darcs("darcs init -q sound; cd sound; for n in 1 2; do echo $n > f; darcs record -qlam $n; done");
    for (damage, message) in [
        ("for f in patches/0*; do rm $f; echo wrong > $f; done", "hash mismatch"),
        ("rm patches/0*", "lazy clone"),
        ("sed -i '/^.2$/,$d' hashed_inventory", "another f than the pristine tree"),
        ("sed -i '2,6d' hashed_inventory", "f is absent"),
        ("sed -i 's,^hash: ,&../,' hashed_inventory", "is no hash"),
        ("echo future >> format", "'future' is unknown"),
        ("echo darcs-1.0 > format", "darcs optimize upgrade"),
    ] {
        place.with_darcs(&format!("rm -rf a; cp -r sound a; cd a/_darcs; {damage}"));
        place.ferry("convert a out.git").fails(1, message);
        assert!(!place.has("out.git"));
    }
}

/// Four patches and a tag. Each patch edits `f`, and adds a file of its own.
fn with_four_patches() -> Place {
    let place = Place::new();
    place.with_darcs(
        "darcs init -q a; cd a
         for n in 1 2 3 4; do echo $n >> f; echo $n > own$n; darcs record -qlam patch$n; [ $n != 2 ] || darcs tag -q two; done",
    );
    place
}

/// The path of the file that holds the patch `name`.
fn file_of_patch(place: &Place, name: &str) -> String {
    place
        .with_darcs(&format!(
            "for f in a/_darcs/patches/0*; do zcat $f | head -1 | grep -qxF '[{name}' && echo $f; done; true"
        ))
        .text()
}

#[test]
#[ignore = "needs Darcs"]
fn verify_catches_bugs_in_the_importer() {
    let place = with_four_patches();
    assert_verify_catches(&place, "a", &ALL_BUGS);
    let verdict = place.ferry("verify a plain-sound.git --json").json();
    assert_eq!(verdict["not_checked"], serde_json::json!([]));
}

#[test]
#[ignore = "needs Darcs"]
fn a_wrong_gzip_crc_does_not_matter_where_the_name_proves_the_content() {
    let place = with_four_patches();
    let sound = converted(&place, "sound.git").0;
    for folder in ["patches", "inventories", "pristine.hashed"] {
        for path in place.list(&format!("a/_darcs/{folder}"), "") {
            let mut bytes = place.read(&path);
            if bytes.starts_with(b"\x1f\x8b") {
                let crc = bytes.len() - 8;
                bytes[crc] ^= 1;
                place.write(&path, bytes);
            }
        }
    }
    assert_eq!(converted(&place, "out.git").0.refs(), sound.refs());
}

#[track_caller]
fn converted_past_damage(place: &Place) -> Place {
    place.ferry("convert a refused.git").fails(1, "--skip-damaged");
    let report = place.ferry("convert a out.git --skip-damaged --json").json();
    assert!(codes(&report).contains(&"damaged"));
    let verdict = place.ferry("verify a out.git --json").json();
    assert!(verdict["not_checked"].to_string().contains("damaged"), "{verdict:#}");
    place.at("out.git")
}

#[test]
#[ignore = "needs Darcs"]
fn the_tree_of_one_missing_patch_is_worked_out_from_the_pristine_tree() {
    let place = with_four_patches();
    let sound = converted(&place, "sound.git").0;
    let file = file_of_patch(&place, "patch2");
    place.with_darcs(&format!("mv {file} saved"));
    assert_eq!(converted_past_damage(&place).refs(), sound.refs());

    place.with_darcs(&format!("mv saved {file}"));
    assert_eq!(place.ferry("convert a out.git --skip-damaged --json").json()["new_commits"], 0);
}

#[test]
#[ignore = "needs Darcs"]
fn between_two_missing_patches_a_file_that_missed_an_edit_stays_as_it_was() {
    let place = with_four_patches();
    let sound = converted(&place, "sound.git").0;
    let [second, last] = ["patch2", "patch4"].map(|name| file_of_patch(&place, name));
    place.with_darcs(&format!("mv {second} saved; rm {last}"));
    let git = converted_past_damage(&place);
    assert_eq!(git.git("show main~:f").text(), "1");
    assert_eq!(git.git("show main~:own3").text(), "3");
    assert_eq!(git.id("main^{tree}"), sound.id("main^{tree}"));

    place.with_darcs(&format!("mv saved {second}"));
    place.ferry("convert a out.git --skip-damaged").fails(1, "would rewrite");
}

#[test]
#[ignore = "needs Darcs"]
fn an_inconsistent_repository_ends_in_its_pristine_tree_and_goes_on() {
    // Without the first patch the second edits an absent file. Without the last, only the pristine tree differs.
    for lost in ["patch1", "patch3"] {
        let place = Place::new();
        place.with_darcs(&format!(
            "darcs init -q a; cd a; for n in 1 2 3; do echo $n > f; echo $n > own$n; darcs record --ignore-times -qlam patch$n; done
             sed -i '/^.{lost}$/,/^hash: /d' _darcs/hashed_inventory"
        ));
        let git = converted_past_damage(&place);
        assert_eq!(git.git("grep -h . main").text(), "3\n1\n2\n3");

        let before = git.id("main");
        place.with_darcs("cd a; echo 4 > f; darcs record --ignore-times -qam patch4");
        assert_eq!(converted_past_damage(&place).id("main~"), before);
    }
}

#[test]
#[ignore = "needs Darcs"]
fn lost_inventories_and_a_lost_pristine_tree_can_be_skipped() {
    for lost in ["inventories", "pristine.hashed"] {
        let place = with_four_patches();
        let sound = converted(&place, "sound.git").0;
        place.with_darcs(&format!("rm a/_darcs/{lost}/*"));
        let git = converted_past_damage(&place);
        for tree in ["main^{tree}", "two^{tree}"] {
            assert_eq!(git.id(tree), sound.id(tree));
        }
    }
}

#[test]
#[ignore = "needs Darcs"]
fn a_repository_that_is_being_changed_gives_a_finished_state() {
    let place = with_four_patches();
    let script =
        "cd a; for n in $(seq 5 12); do echo $n >> f; darcs record -qam patch$n; darcs optimize clean -q; done";
    std::thread::scope(|scope| {
        let darcs = scope.spawn(|| place.with_darcs(script));
        while !darcs.is_finished() {
            place.ferry("convert a out.git").ok();
            let git = place.at("out.git");
            assert_eq!(
                git.git("show main:f").text().lines().count().to_string(),
                git.git("rev-list --count main").text()
            );
        }
    });
}
