//! The audit of streams, and `convert --skip-damaged` on them.

use crate::support::injected_bugs::{ALL_BUGS, assert_verify_catches};
use crate::support::odd_history::odd_history;
use crate::support::random_stream::{WILD, random_stream};
use crate::support::{Place, WHO, commit, inline, places, seeds};

/// Converts `in.fi`, and gives what `verify` has not checked.
#[track_caller]
fn verified(place: &Place, destination: &str, options: &str) -> String {
    place.ferry(&format!("convert in.fi {destination} {options}")).ok();
    let ran = place.ferry(&format!("verify in.fi {destination} --json"));
    assert_eq!(ran.code, 0, "{}{}", ran.stdout, ran.stderr);
    ran.json()["not_checked"].to_string()
}

#[test]
fn the_audit_agrees_with_the_import_of_random_streams() {
    for seed in seeds(4) {
        let place = Place::new();
        place.write("in.fi", random_stream(seed, WILD));
        assert_eq!(verified(&place, "out.git", ""), "[]");
        assert_eq!(verified(&place, "careful.git", "--skip-damaged"), "[]");
        assert_eq!(place.at("careful.git").refs(), place.at("out.git").refs());
    }
}

#[test]
fn verify_catches_bugs_in_the_importer_of_plain_and_exact_streams() {
    let place = Place::new();
    let stream = [
        commit("main", &inline("a", "1")),
        commit("side", &format!("from refs/heads/main\n{}", inline("b", "2"))),
        commit("main", &inline("c", "3")),
        commit("merged", "from refs/heads/main\nmerge refs/heads/side\n"),
        "reset refs/heads/last\nfrom refs/heads/merged\n".into(),
    ]
    .concat();
    place.write("in.fi", &stream);
    assert_verify_catches(&place, "in.fi", &ALL_BUGS);

    let place = Place::new();
    let repo = place.imported("old", stream);
    sign_main(&repo);
    place.write("in.fi", repo.ferry("fast-export --exact --all").bytes());
    assert_verify_catches(&place, "in.fi", &ALL_BUGS);
}

/// Adds a commit with a signature and a legacy mode, which only an exact stream carries.
fn sign_main(repo: &Place) {
    let tree = repo.tree(&[("100664", "legacy", &repo.object("blob", "secret\n"))]);
    let headers = format!("tree {tree}\nparent {}\nauthor {WHO}\ncommitter {WHO}\n", repo.id("main"));
    let signed = repo.object("commit", headers + "gpgsig -----BEGIN PGP SIGNATURE-----\n x\nchange-id z\n\nsigned\n");
    repo.git(&format!("update-ref refs/heads/main {signed}")).ok();
}

#[test]
fn exact_streams_are_audited_as_they_are_and_edited() {
    let place = Place::new();
    let repo = place.imported("old", commit("main", &inline("a", "1")));
    sign_main(&repo);
    repo.git("tag -m tree of-tree main^{tree}").ok();
    repo.git("symbolic-ref refs/heads/alias refs/heads/main").ok();
    let exact = repo.ferry("fast-export --exact --all").text() + "\n";
    place.write("in.fi", &exact);
    for (destination, options) in [("out.git", ""), ("careful.git", "--skip-damaged")] {
        assert_eq!(verified(&place, destination, options), "[]");
        assert_eq!(place.at(destination).refs(), repo.refs());
    }

    place.write("in.fi", exact.replace("secret\n", "hidden\n"));
    assert!(verified(&place, "edited.git", "").contains("edited commits"));
}

#[test]
fn the_oddest_history_is_audited_as_an_exact_stream() {
    let place = Place::new();
    let repo = odd_history(&place, "old");
    place.write("in.fi", repo.ferry("fast-export --exact --all").bytes());
    for (destination, options) in [("out.git", ""), ("careful.git", "--skip-damaged")] {
        assert_eq!(verified(&place, destination, options), "[]");
        assert_eq!(place.at(destination).refs(), repo.refs());
    }
}

#[test]
fn dates_in_words_signatures_and_many_notes_are_audited() {
    let mut stream = String::from(
        "commit refs/heads/main\ncommitter <a@example.invalid> Tue, 6 Feb 2007 11:22:18 -0330\n\
         gpgsig sha1 openpgp\ndata 4\na\nb\nencoding latin1\ndata 0\n\n",
    );
    for mark in 1..=260 {
        stream += &format!("commit refs/heads/main\nmark :{mark}\ncommitter {WHO}\ndata 0\n\n");
        stream += &format!("commit refs/notes/commits\ncommitter {WHO}\ndata 0\nN inline :{mark}\ndata 1\nx\n\n");
    }
    let place = Place::new();
    place.write("in.fi", stream + "reset refs/tags/first\nfrom :1\n");
    assert_eq!(verified(&place, "out.git", ""), "[]");
}

/// Converts `stream` past its damage, and gives the refs.
#[track_caller]
fn refs_past_damage(stream: impl AsRef<[u8]>) -> String {
    let place = Place::new();
    place.write("in.fi", stream);
    place.ferry("convert in.fi out.git").fails(1, "--skip-damaged");
    assert!(verified(&place, "out.git", "--skip-damaged").contains("damage"));
    place.at("out.git").assert_sound();
    place.at("out.git").refs()
}

fn refs_of(stream: &str) -> String {
    Place::new().imported("sound", stream).refs()
}

#[test]
fn a_bad_record_is_left_out_with_all_that_builds_on_it() {
    let start = commit("main", &inline("a", "1")) + &commit("side", "from refs/heads/main\n");
    let later = commit("main", &inline("b", "2"));
    let dependents =
        commit("side", "") + "reset refs/tags/late\nfrom refs/heads/side\n" + &commit("third", "from :7\n");
    let header = format!("commit refs/heads/side\nmark :7\ncommitter {WHO}\ndata 0\n");
    for bad in [
        format!("{header}M 100644 :99 absent\n\n"),
        format!("{header}{}M 777 inline mode\ndata 0\n\n", inline("partial", "x")),
        format!("{header}D a\nnonsense\nD b\n\n"),
        header.replace(WHO, "nobody"),
    ] {
        assert_eq!(
            refs_past_damage([&start[..], &bad, &dependents, &later].concat()),
            refs_of(&(start.clone() + &later))
        );
    }
    // These may hide a commit, so nothing later is believed.
    for bad in [header.replace("commit refs", "cmmit refs"), format!("{header}M 644 inline f\ndata 2\nlonger\n")] {
        assert_eq!(refs_past_damage([&start[..], &bad, &later].concat()), refs_of(&start));
    }
}

#[test]
fn a_stream_that_is_cut_off_keeps_its_whole_commits_and_goes_on_later() {
    let start = format!("feature done\n{}", commit("main", &inline("a", "1")));
    let last = commit("main", &(inline("b", "two") + "D a\n"));
    let whole = format!("{start}{last}done\n");
    for kept in [3, 23, 50, last.len() - 9, last.len() - 5, last.len() - 1] {
        assert_eq!(refs_past_damage(&whole[..start.len() + kept]), refs_of(&format!("{start}done\n")), "{kept}");
    }

    let place = Place::new();
    let compressed = place.tool("gzip", "-c", format!("{start}{}", &last[..50])).bytes();
    let report =
        place.ferry_with("convert - out.git --skip-damaged --json", &compressed[..compressed.len() - 9]).json();
    assert!(places(&report, "damaged").contains("cut short"));
    place.ferry_with("convert - out.git --skip-damaged", &whole).ok();
    assert_eq!(place.at("out.git").refs(), refs_of(&whole));
}

#[test]
fn a_damaged_stream_deletes_no_ref() {
    let place = Place::new();
    let start = commit("main", "") + "\n";
    place.ferry_with("convert - out.git", format!("{start}reset refs/tags/v1\nfrom refs/heads/main\n")).ok();
    place
        .ferry_with("convert - out.git --skip-damaged", format!("{start}reset refs/ta"))
        .fails(1, "lacks refs/tags/v1");
}

#[test]
fn a_stream_that_may_be_cut_between_commands_moves_no_ref_back() {
    let start = commit("main", &inline("a", "1")) + "reset refs/heads/stable\nfrom refs/heads/main\n";
    let start = start + &commit("main", &inline("a", "2"));
    let moved = "reset refs/heads/stable\nfrom refs/heads/main\n";
    let tag = "reset refs/tags/v1\nfrom refs/heads/main\n";
    let other = "reset refs/changes/1\nfrom refs/heads/main\n";
    for options in ["", "--to-subdirectory-filter moved --accept moved-ref"] {
        for (end, refusal) in [(moved, "force-updated"), (tag, "deleted"), (other, "deleted")] {
            let place = Place::new();
            let command = format!("convert - out.git {options}");
            place.ferry_with(&command, start.clone() + end).ok();
            let refs = place.at("out.git").refs();
            place.ferry_with(&command, &start).fails(1, refusal).fails(1, "may be cut off");
            assert_eq!(place.at("out.git").refs(), refs);
        }
    }

    // A whole stream says where its refs are, but not that the others are gone.
    let place = Place::new();
    place.ferry_with("convert - out.git", format!("{start}{moved}{tag}done\n")).ok();
    place.ferry_with("convert - out.git", format!("{start}done\n")).fails(1, "refs/tags/v1 would be deleted");
    place.ferry_with("convert - out.git", format!("{start}{tag}done\n")).ok();
    assert_eq!(place.at("out.git").id("stable"), place.at("out.git").id("main^"));
}

#[test]
fn a_bad_first_record_can_be_skipped_but_not_a_bad_feature() {
    let sound = commit("main", &inline("a", "1"));
    let bad = "commit refs/heads/bad\ncommitter nobody\n\n";
    assert_eq!(refs_past_damage(format!("{bad}{sound}")), refs_of(&sound));

    let ran = Place::new().ferry_with("convert - out.git", format!("feature unheard-of\n{sound}"));
    assert!(!ran.fails(1, "unheard-of").stderr.contains("--skip-damaged"));
}

#[test]
fn a_replace_ref_that_names_its_own_object_is_left_out() {
    let sound = commit("main", &inline("a", "1"));
    let place = Place::new();
    let name = format!("refs/replace/{}", place.imported("sound", &sound).id("main"));
    place.write("in.fi", format!("{sound}reset {name}\nfrom refs/heads/main\n"));
    let report = place.ferry("convert in.fi out.git --json").json();
    assert_eq!(places(&report, "stream-self-replacement"), name);
    assert_eq!(place.at("out.git").refs(), place.at("sound").refs());
    place.ferry("verify in.fi out.git").ok();
}
