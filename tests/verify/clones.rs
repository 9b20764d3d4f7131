//! `verify --map`: checking a clone of the result.

use super::with_sample;
use crate::support::Place;

fn converted_and_pushed(options: &str) -> Place {
    let place = with_sample();
    place.ferry(&format!("convert sample.dump out.git {options}")).ok();
    place.init("--bare server.git");
    place.at("out.git").git("push -q ../server.git refs/heads/*:refs/heads/* refs/tags/*:refs/tags/*").ok();
    place
}

#[test]
fn a_server_a_mirror_and_a_working_clone_pass() {
    for options in ["", "--source-id note --to-subdirectory-filter moved"] {
        let place = converted_and_pushed(options);
        place.git("clone -q --no-local server.git work").ok();
        place.git("clone -q --no-local --mirror out.git mirror.git").ok();
        place.write("map.txt", place.at("out.git").ferry("map").stdout);
        let original = place.ferry("verify sample.dump out.git --json").json();

        for clone in ["server.git", "work", "mirror.git"] {
            place.ferry(&format!("verify sample.dump {clone}")).fails(1, "--map");
            for records in ["--map out.git", "--map map.txt --plan out.git/ferry/plan.toml"] {
                let verdict = place.ferry(&format!("verify sample.dump {clone} {records} --json")).json();
                assert_eq!(verdict["checksums"], original["checksums"]);
                assert_eq!(verdict["checked"], original["checked"]);
            }
        }
    }
}

#[test]
fn refs_that_a_plain_push_leaves_behind_are_listed_as_not_checked() {
    let place = converted_and_pushed("--source-id note");
    let said = place.ferry("verify sample.dump server.git --map out.git").text();
    assert!(said.contains("refs: refs that the clone does not have"), "{said}");
}

#[test]
fn a_clone_that_lacks_a_tag_has_moved_on_or_is_shallow_fails() {
    let place = converted_and_pushed("");
    let verify = |clone: &str| place.ferry(&format!("verify sample.dump {clone} --map out.git"));
    place
        .git(&format!("clone -q --depth 1 --no-single-branch file://{}/server.git shallow", place.path.display()))
        .ok();
    verify("shallow").fails(1, "the file `shallow` cuts off the history");

    place.git("clone -q --no-local server.git ahead").ok();
    place.at("ahead").git("commit -q --allow-empty -m more").ok();
    verify("ahead").fails(1, "refs/heads/main is at");

    let tag = place.at("server.git").git("for-each-ref --count=1 --format=%(refname) refs/tags").text();
    place.at("server.git").git(&format!("update-ref -d {tag}")).ok();
    verify("server.git").fails(1, &format!("{tag} is missing"));
}

#[test]
fn a_clone_that_lacks_a_file_fails() {
    let place = converted_and_pushed("");
    let server = place.at("server.git");
    let listing = server.git("ls-tree -r main").text();
    let blob = listing.split_whitespace().nth(2).unwrap();
    std::fs::remove_file(server.path.join(format!("objects/{}/{}", &blob[..2], &blob[2..]))).unwrap();
    place.ferry("verify sample.dump server.git --map out.git").fails(1, &format!("{blob} is missing"));
}

#[test]
fn a_shallow_file_or_a_graft_in_the_destination_is_a_difference() {
    for (file, difference) in [("shallow", "cuts off the history"), ("info/grafts", "changes the parents")] {
        let place = with_sample();
        place.ferry("convert sample.dump out.git").ok();
        place.write(&format!("out.git/{file}"), place.at("out.git").id("main") + "\n");
        place.ferry("verify sample.dump out.git").fails(1, difference);
    }
}

#[test]
fn the_name_of_the_remote_and_the_servers_default_branch_do_not_matter() {
    let place = converted_and_pushed("");
    place.at("server.git").git("symbolic-ref HEAD refs/heads/absent").ok();
    place.git("clone -q -o upstream server.git work").ok();
    for clone in ["server.git", "work"] {
        let said = place.ferry(&format!("verify sample.dump {clone} --map out.git")).text();
        assert!(said.contains("set the server's default branch"), "{said}");
    }
}

#[test]
fn a_local_branch_does_not_stand_in_for_the_servers() {
    let place = converted_and_pushed("");
    place.git("clone -q server.git work").ok();
    place.at("server.git").git("update-ref -d refs/heads/main").ok();
    place.at("work").git("fetch -q --prune").ok();
    place.ferry("verify sample.dump work --map out.git").fails(1, "refs/remotes/origin/main is missing");
}

#[test]
fn a_saved_map_without_its_plan_asks_for_that() {
    let place = converted_and_pushed("--to-subdirectory-filter moved");
    place.write("map.txt", place.at("out.git").ferry("map").stdout);
    place.ferry("verify sample.dump server.git --map map.txt").fails(1, "with --plan");
}
