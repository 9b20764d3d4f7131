//! A Git source that drops history, hides it, or is damaged.

use crate::support::injected_bugs::assert_verify_catches;
use crate::support::{Place, codes, commit, inline, places};

/// `main` has three commits, and `topic` one more of its own.
fn source(place: &Place) -> Place {
    let on_main = ["1", "2", "3"].map(|content| commit("main", &inline("file", content))).concat();
    let on_topic = commit("topic", &format!("from refs/heads/main\n{}", inline("other", "topic")));
    place.imported("--bare source.git", on_main + &on_topic)
}

#[test]
fn a_deleted_and_a_rewound_branch_are_followed_and_reported() {
    for options in ["", "--to-subdirectory-filter moved"] {
        let place = Place::new();
        let source = source(&place);
        place.ferry(&format!("convert source.git out.git {options}")).ok();
        let old_topic = place.at("out.git").id("topic");

        source.git("update-ref -d refs/heads/topic").ok();
        source.git("update-ref refs/heads/main main^").ok();
        place.ferry(&format!("convert source.git out.git {options} --strict")).fails(1, "--accept moved-ref");
        assert_eq!(place.at("out.git").id("topic"), old_topic);

        let report = place.ferry(&format!("convert source.git out.git {options} --json")).json();
        let moved = places(&report, "moved-ref");
        assert!(moved.contains("refs/heads/main was at") && moved.contains(&format!("it was at {old_topic}")));
        place.ferry(&format!("convert source.git fresh.git {options}")).ok();
        assert_eq!(place.at("out.git").refs(), place.at("fresh.git").refs());
        place.ferry("verify source.git out.git").ok();
    }
}

#[test]
fn another_repository_or_a_forgotten_setting_deletes_nothing() {
    let place = Place::new();
    source(&place);
    place.ferry("convert source.git out.git --ref-rename topic:feature").ok();
    let refs = place.at("out.git").refs();

    place.ferry("convert source.git out.git").fails(1, "refs/heads/feature would be deleted, but --ref-rename");
    place.imported("--bare other.git", commit("main", &inline("unrelated", "1")));
    place.ferry("convert other.git out.git --ref-rename topic:feature").fails(1, "going on would rewrite");
    assert_eq!(place.at("out.git").refs(), refs);
}

#[test]
fn grafts_become_replacements_that_show_the_same_history() {
    let place = Place::new();
    let source = source(&place);
    source.git_with("fast-import --quiet", commit("old", &inline("ancient", "0"))).ok();
    source.write("info/grafts", format!("{} {}\n", source.id("main~2"), source.id("old")));
    source.git("update-ref -d refs/heads/old").ok();

    let report = place.ferry("convert source.git out.git --json").json();
    assert_eq!(codes(&report), ["graft-as-replacement"]);
    assert_eq!(place.at("out.git").git("rev-list main").text(), source.git("rev-list main").text());
    assert_eq!(place.at("out.git").git("rev-list --count main").text(), "4");
    place.at("out.git").assert_sound();
    place.ferry("verify source.git out.git").ok();
    assert!(codes(&place.ferry("convert source.git out.bundle --json").json()).contains(&"graft-not-exported"));
}

#[test]
fn the_shallow_boundary_follows_a_deepened_source_and_never_hides_history() {
    let place = Place::new();
    source(&place);
    let url = format!("file://{}/source.git", place.path.display());
    place.git(&format!("clone -q --bare --depth 1 {url} shallow.git")).ok();
    place.ferry("convert shallow.git out.git").ok();
    place.ferry("verify shallow.git out.git").ok();

    place.at("shallow.git").git("fetch -q --unshallow origin").ok();
    place.ferry("convert shallow.git out.git").ok();
    assert_eq!(place.at("out.git").git("rev-list --count main").text(), "3");
    place.ferry("verify shallow.git out.git").ok();

    place.at("shallow.git").git("fetch -q --depth 1 origin main").ok();
    place.ferry("convert shallow.git out.git").fails(1, "the source is now shallow");
    assert_eq!(place.at("out.git").git("rev-list --count main").text(), "3");
}

#[test]
fn older_entries_of_the_stash_are_reported() {
    let place = Place::new();
    let source = place.imported("source", commit("main", &inline("file", "1")));
    source.git("reset -q --hard").ok();
    for name in ["older", "newer"] {
        source.write("file", name);
        source.git(&format!("stash -q -m {name}")).ok();
    }
    let report = place.ferry("convert source out.git --json").json();
    assert_eq!(places(&report, "stash-left-behind"), "stash@{1}: On main: older");
}

#[test]
fn damage_is_refused_by_the_options_name_and_then_skipped() {
    for options in ["", "--lfs *.bin", "--to-subdirectory-filter moved"] {
        let place = Place::new();
        let source = source(&place);
        source.git("tag last topic").ok();
        let blob = source.id("topic:other");
        let object = format!("objects/{}/{}", &blob[..2], &blob[2..]);
        let sound_object = source.read(&object);
        source.write(&object, "damaged");

        place.ferry(&format!("convert source.git out.git {options}")).fails(1, "--skip-damaged");
        let report = place.ferry(&format!("convert source.git out.git {options} --skip-damaged --json")).json();
        let skipped = places(&report, "damaged");
        assert!(skipped.contains("refs/heads/topic ends at") && skipped.contains("refs/tags/last is left out"));
        assert_eq!(place.at("out.git").id("topic"), place.at("out.git").id("main"));
        place.at("out.git").assert_sound();
        assert!(place.ferry("verify source.git out.git").text().contains("damaged"));

        source.write(&object, sound_object);
        place.ferry(&format!("convert source.git out.git {options}")).ok();
        assert_eq!(place.at("out.git").id("topic"), place.at("out.git").id("last"));

        // Damage that comes later takes nothing away.
        source.write(&object, "damaged");
        place.ferry(&format!("convert source.git out.git {options} --skip-damaged")).fails(1, "repair the source");
    }
}

#[test]
fn injected_bugs_are_caught() {
    let place = Place::new();
    source(&place);
    assert_verify_catches(&place, "source.git", &["LostBranch", "SwappedParent"]);

    // Ids are kept, so a mode or a byte cannot change. An object can be lost.
    let buggy = place.with("FERRY_INJECTED_BUG", "DroppedFile");
    buggy.ferry("convert source.git dropped.git").ok();
    buggy.ferry("verify source.git dropped.git").fails(1, "is missing");
}

#[test]
fn a_bare_result_follows_a_renamed_main_branch() {
    let place = Place::new();
    let source = source(&place);
    place.ferry("convert source.git out.git").ok();
    source.git("branch -m main trunk").ok();
    place.ferry("verify source.git out.git").fails(1, "the source's refs have changed since the last run");
    place.ferry("convert source.git out.git").ok();
    assert_eq!(place.at("out.git").git("symbolic-ref HEAD").text(), "refs/heads/trunk");
    place.ferry("verify source.git out.git").ok();
}

#[test]
fn a_detached_head_follows_the_source_until_the_user_moves_it() {
    let place = Place::new();
    let source = source(&place);
    source.git("update-ref --no-deref HEAD main").ok();
    place.ferry("convert source.git out").ok();
    let result = place.at("out");

    source.git("update-ref --no-deref HEAD topic").ok();
    source.git("update-ref -d refs/heads/topic").ok();
    place.ferry("convert source.git out").ok();
    assert_eq!(result.id("HEAD"), source.id("HEAD"));
    assert_eq!(result.read("other"), b"topic");
    assert!(place.ferry("verify source.git out").text().contains("refs: the detached HEAD"));

    result.git("checkout -q --detach main^").ok();
    place.ferry("convert source.git out").ok();
    assert_eq!(result.id("HEAD"), source.id("main^"));
}

#[test]
fn content_in_lfs_is_pushed_by_the_next_command_and_named_where_unchecked() {
    let place = Place::new();
    source(&place);
    place.ferry("convert source.git lfs.git --lfs file").ok();
    assert!(place.ferry("verify source.git lfs.git").text().contains("Next: git -C lfs.git lfs push --all URL && "));

    place.ferry("convert lfs.git copy.git").ok();
    place.git("clone -q --mirror copy.git clone.git").ok();
    let said = place.ferry("verify lfs.git clone.git --map copy.git").text();
    assert!(said.contains("the clone's own content in Git LFS"), "{said}");

    place.ferry("convert clone.git pointers.git").ok();
    let said = place.ferry("verify clone.git pointers.git").text();
    assert!(said.contains("content in Git LFS that the source lacks"), "{said}");

    for file in ["lfs.bundle", "lfs.fi"] {
        place.ferry(&format!("convert lfs.git {file}")).ok();
        let report = place.ferry(&format!("convert {file} {file}.git --json")).json();
        assert!(places(&report, "lfs-object-absent").contains("only pointers"));
    }
}

#[test]
fn a_shallow_source_is_exported_with_a_warning_or_not_at_all() {
    let place = Place::new();
    let source = source(&place);
    source.write("shallow", source.id("main^") + "\n");
    for exact in ["out.bundle", "out.fi"] {
        place.ferry(&format!("convert source.git {exact}")).fails(1, "git fetch --unshallow");
        assert!(!place.path.join(exact).exists());
    }
    assert!(place.ferry("convert source.git out.dump").text().contains("the export lacks its older history"));
}

#[test]
fn a_stored_plan_that_is_cut_short_or_lost_gets_a_way_out() {
    let place = Place::new();
    source(&place);
    let options = "--to-subdirectory-filter moved --ref-rename topic:feature";
    place.ferry(&format!("convert source.git out.git {options}")).ok();
    place.write("out.git/ferry/plan.toml", "version = 1\n");
    place.ferry("verify source.git out.git").fails(1, "plan.toml, and run `git-ferry convert`");
    place.ferry(&format!("convert source.git out.git {options}")).fails(1, "plan.toml, and run `git-ferry convert`");

    std::fs::remove_file(place.path.join("out.git/ferry/plan.toml")).unwrap();
    place.ferry("convert source.git out.git --to-subdirectory-filter moved").fails(1, "feature would be deleted");
    let report = place.ferry(&format!("convert source.git out.git {options} --json")).json();
    assert!(places(&report, "rebuilt-state").ends_with("plan.toml"));
    place.ferry("verify source.git out.git").ok();
}

#[test]
fn blanks_around_a_secret_are_warned_of() {
    let place = Place::new();
    place.imported("--bare source.git", commit("main", &inline("file", "one two three one two")));
    place.write("secrets.txt", "one \ntwo ==> 2\nliteral:three \n");
    let report = place.ferry("convert source.git out.git --replace-text secrets.txt --json").json();
    let doubts = places(&report, "doubtful-rule");
    assert_eq!(doubts.lines().count(), 2);
    assert!(doubts.contains("line 1: the blanks") && doubts.contains("line 2: the blanks"), "{doubts}");
}
