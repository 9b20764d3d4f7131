//! What `bundle send` leaves at home, where it writes, and how a sender recovers.

use super::*;

fn stash_secret(repo: &Place, secret: &str) -> String {
    repo.write("notes.txt", secret);
    let blob = repo.git("hash-object notes.txt").text();
    repo.git("stash -q -u").ok();
    blob
}

fn has_object(repo: &Place, id: &str) -> bool {
    repo.git_with("cat-file --batch-check", id).text().contains(" blob ")
}

#[test]
fn private_refs_stay_at_home_unless_asked_for() {
    let place = Place::new();
    let near = sender(&place);
    let far = place.at("far.git");
    let public = near.refs();
    let secret = stash_secret(&near, "not for them");
    near.git("config uploadpack.hideRefs refs/internal").ok();
    for name in ["bisect/bad", "original/refs/heads/main", "wip/main", "internal/x"] {
        near.git(&format!("update-ref refs/{name} refs/stash")).ok();
    }
    near.git("symbolic-ref refs/alias refs/stash").ok();

    assert!(near.ferry("bundle send --peer far -o ../out").text().contains("\n  refs/stash\n"));
    place.ferry("bundle receive out far.git").ok();
    assert!(far.refs() == public && !has_object(&far, &secret));
    assert_eq!(near.ferry("bundle status --json").json()["peers"][0]["unsent_refs"], 0);

    near.git("config ferry.includeRefs refs/int*").ok();
    send(&near, "out", "--include stash");
    place.ferry("bundle receive out far.git").ok();
    assert!(far.id("refs/stash") == near.id("refs/stash") && has_object(&far, &secret));
    assert!(far.refs().contains("refs/internal/x") && !far.refs().contains("refs/wip"));
}

/// `--include` leaves the same ledger as the first release, which sent every ref.
#[test]
fn a_stash_that_was_shipped_before_is_withdrawn() {
    let place = Place::new();
    let near = sender(&place);
    let far = place.at("far.git");
    stash_secret(&near, "gone already");
    send(&near, "out", "--include refs/stash");
    place.ferry("bundle receive out far.git").ok();

    let secret = stash_secret(&near, "newer");
    let ran = near.ferry("bundle send --peer far -o ../out").ok();
    assert!(ran.stderr.contains("refs/stash went with an earlier shipment"));
    place.ferry("bundle receive --prune out far.git").ok();
    assert!(!far.refs().contains("stash") && !has_object(&far, &secret));

    far.git("gc -q --prune=now").ok();
    commit(&near, "third", "gone already");
    assert_eq!(near.ferry("bundle send --peer far -o ../out").ok().stderr, "");
    place.ferry("bundle receive out far.git").ok();
    assert_eq!(far.id("main"), near.id("main"));
    far.assert_sound();
}

#[test]
fn a_dash_is_standard_output() {
    let place = Place::new();
    let near = sender(&place);
    for (number, options) in ["", "--json", "--armor --volume-size 8K --parity 30%"].iter().enumerate() {
        commit(&near, "file", noise(number as u64 + 5, 20_000));
        let shipment = near.ferry(&format!("bundle send --peer far -o - {options}")).bytes();
        place.ferry_with("bundle receive - far.git", shipment).ok();
        assert_mirrors(&place.at("far.git"), &near);
    }
    near.ferry("bundle send --peer far -o - --parity 10%").fails(2, "add --armor");
    assert!(place.ferry("bundle receipt far.git -o -").text().contains(" 3\nhave "));
    place.ferry("bundle receive far.git -").fails(2, "standard output");
    assert!(!near.has("-") && !place.has("-"));
}

/// Leaves `backup` at shipment 1, and `far.git` at shipment 3. Shipment 4 is in `old` with those, and never arrived.
fn outdated_backup(place: &Place, options: &str) -> Place {
    let near = sender(place);
    send(&near, "old", options);
    place.run("cp", &["-a", "near", "backup"], b"").ok();
    for name in ["two", "three"] {
        commit(&near, name, "text\n");
        send(&near, "old", options);
    }
    place.ferry("bundle receive old far.git").ok();
    send(&near, "old", options);
    next_second();
    place.at("backup")
}

#[test]
fn a_restored_sender_begins_again_with_a_whole_shipment() {
    for options in ["", "--armor"] {
        let place = Place::new();
        let backup = outdated_backup(&place, options);
        let far = place.at("far.git");
        backup.git("pull -q ../near main").ok();
        commit(&backup, "four", "text\n");
        send(&backup, "new", &format!("--whole {options}"));
        commit(&backup, "five", "text\n");
        send(&backup, "new", options);
        assert!(place.ferry("bundle receive new far.git").ok().stderr.contains("begins again at shipment 2"));
        assert_mirrors(&far, &backup);

        // The old shipment 4 has the next number, and would move `main` back.
        assert!(place.ferry("bundle receive old far.git").ok().stderr.contains("passed over"));
        assert_mirrors(&far, &backup);
        commit(&backup, "six", "text\n");
        send(&backup, "new", options);
        place.ferry("bundle receive new far.git").ok();
        assert_mirrors(&far, &backup);
    }
}

#[test]
fn a_restored_sender_moves_refs_back_only_on_request() {
    let place = Place::new();
    let backup = outdated_backup(&place, "");
    send(&backup, "new", "--whole");
    assert_refused(&place, "new", "add --peer origin --anew");
    place.ferry("bundle receive --peer origin --anew new far.git").ok();
    assert_mirrors(&place.at("far.git"), &backup);

    backup.ferry("bundle send --peer far -o ../old").fails(1, "restored from a backup");
    assert!(send(&backup, "old", "--whole")[0].ends_with("-0005.manifest"));
}

#[test]
fn the_hint_tells_two_repositories_on_one_medium_apart() {
    let place = Place::new().with("PATH", &std::env::var("PATH").unwrap());
    for name in ["billing", "firmware"] {
        let repo = place.init(name);
        commit(&repo, name, "text\n");
        send(&repo, "out", "");
    }
    let refusal = assert_refused(&place, "out", "several channels").stderr;
    let pattern = refusal.split_whitespace().find(|word| word.starts_with("out/far-firmware-")).unwrap();
    let command = format!("\"$0\" bundle receive {pattern} far.git");
    place.run("sh", &["-c", &command, crate::support::FERRY], b"").ok();
    assert_mirrors(&place.at("far.git"), &place.at("firmware"));
}

#[test]
fn the_hint_about_submodules_works_in_a_bare_repository() {
    let place = Place::new();
    let library = place.init("library");
    commit(&library, "code", "text\n");
    let near = sender(&place);
    near.git("-c protocol.file.allow=always submodule add -q ../library lib").ok();
    near.git("commit -q -m lib").ok();
    place.git("clone -q --mirror near mirror.git").ok();

    let warning = place.at("mirror.git").ferry("bundle send --peer far -o ../out").ok().stderr;
    let advice = warning.split('`').find_map(|part| part.strip_prefix("git ").filter(|it| it.contains("clone")));
    place.git(&advice.unwrap().replace("URL", "../library").replace("NAME", "lib")).ok();
    assert_eq!(place.at("mirror.git").ferry("bundle send --peer far -o ../out").ok().stderr, "");
    place.ferry("bundle receive out far.git").ok();
    assert_eq!(place.at("far.git/modules/lib").id("main"), library.id("main"));
}

#[test]
fn the_hint_about_a_damaged_ledger_works_at_both_ends() {
    let place = Place::new();
    let near = sender(&place);
    send(&near, "first", "");
    place.ferry("bundle receive first far.git").ok();

    place.write("far.git/ferry/peers/origin.json", "{");
    assert_refused(&place, "first", "take that with `--peer origin`");
    remove(&place, "far.git/ferry/peers/origin.json");
    commit(&near, "third", "text\n");
    send(&near, "second", "--whole");
    place.ferry("bundle receive --peer origin second far.git").ok();

    near.write(".git/ferry/peers/far.json", "{}");
    near.ferry("bundle send --peer far -o ../third").fails(1, "--peer NAME --anew");
    remove(&near, ".git/ferry/peers/far.json");
    commit(&near, "fourth", "text\n");
    send(&near, "third", "--whole");
    place.ferry("bundle receive --peer origin --anew third far.git").ok();
    assert_mirrors(&place.at("far.git"), &near);
}

#[test]
fn a_submodule_travels_under_its_name_wherever_it_is_kept() {
    let place = Place::new();
    let near = sender(&place);
    let mut config: Vec<u8> = near.read(".git/config");
    config.extend(b"[core]\nrepositoryFormatVersion = 1\n[extensions]\nsubmodulePathConfig = true\n");
    let kept = [
        ("deps/lib", ".git/modules/deps%2flib", "deps/lib"),
        ("other", "../elsewhere", "other"),
        ("deps", ".git/modules/deps", "%64%65%70%73"),
    ];
    for (name, folder, _) in kept {
        near.git(&format!("clone -q --bare . {folder}")).ok();
        near.at(folder).git(&format!("branch only/{name}")).ok();
        config.extend(format!("[submodule \"{name}\"]\ngitdir = {folder}\n").bytes());
    }
    near.write(".git/config", config);

    send(&near, "out", "");
    place.ferry("bundle receive out far.git").ok();
    for (_, folder, received) in kept {
        assert_mirrors(&place.at(&format!("far.git/modules/{received}")), &near.at(folder));
    }
    assert!(!place.has("far.git/modules/deps%2flib"));
}
