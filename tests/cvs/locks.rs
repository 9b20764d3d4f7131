//! A module that is being committed to.

use super::*;

#[test]
#[ignore = "needs CVS"]
fn a_commit_under_way_is_left_for_the_next_run() {
    let place = Place::with_cvs_root();
    place.cvs("init");
    for path in ["one/edited", "one/removed", "two/edited"] {
        place.write(&format!("vendor/{path}"), "old\n");
    }
    place.at("vendor").cvs("import -m import module VENDOR START");
    place.cvs("checkout -d copy module");
    let (git, _) = place.converted_module("out.git", "");
    let before = git.everything();

    // CVS runs this after each folder, while it still has the later ones locked.
    let top = place.path.display();
    let hook = format!(
        "cd {top}; {FERRY} convert root/module out.git --json >report.json && {FERRY} verify root/module out.git >verified"
    );
    place.write("root/CVSROOT/loginfo", format!("^module/one sh -c '{hook}'\n"));
    let copy = place.at("copy");
    for path in ["one/edited", "one/added", "two/edited"] {
        copy.write(path, "new\n");
    }
    copy.cvs("add one/added");
    copy.cvs("remove -f one/removed");
    copy.cvs("commit -m both");
    let report = serde_json::from_slice(&place.read("report.json")).unwrap();
    assert!(places(&report, "cvs-unfinished-commit").contains("one/edited,v"));
    assert_eq!(git.everything(), before);
    assert!(String::from_utf8(place.read("verified")).unwrap().contains(" 0 differences"));

    place.converted_module("out.git", "");
    assert!(git.story("main").ends_with(" both:one/added+one/edited+one/removed+two/edited"));
    assert_eq!(git.refs(), place.converted_module("once.git", "").0.refs());
}

#[test]
fn locks_and_temporary_files_are_no_content_and_a_stale_lock_hides_nothing() {
    let place = module(&[("a", "", "1.1 0 one a, 1.2 10 two b")]);
    for name in ["#cvs.wfl.host.1", "#cvs.rfl.host.2", "#cvs.lock/x", ",a,"] {
        place.write(&format!("root/module/{name}"), "head 1.3;");
    }
    place.run("touch", &["-d", "1998-01-01", "root/module/#cvs.wfl.host.1"], b"").ok();
    let (git, report) = place.converted_module("out.git", "");
    assert_eq!(git.story("main"), "one:a two:a");
    assert!(codes(&report).contains(&"cvs-locked") && !codes(&report).contains(&"cvs-other-file"));
}

#[test]
fn a_file_that_keeps_moving_to_the_attic_and_back_is_read_once() {
    let place = module(&[("a", "", "1.1 0 one a"), ("Attic/b", "", "1.1 0 one a, 1.2 10 two -")]);
    let [inside, outside] = ["Attic/b,v", "b,v"].map(|path| place.path.join("root/module").join(path));
    std::thread::scope(|scope| {
        let converting = scope.spawn(|| place.ferry("convert root/module out.git").ok());
        while !converting.is_finished() {
            for [from, to] in [[&inside, &outside], [&outside, &inside]] {
                std::fs::rename(from, to).unwrap();
                std::thread::sleep(std::time::Duration::from_millis(200));
            }
        }
    });
    assert_eq!(place.at("out.git").story("main"), "one:a+b two:b");
}
