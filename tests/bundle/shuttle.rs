use super::*;

#[test]
fn a_bare_repository_mirrors_every_kind_of_change() {
    let place = Place::new();
    let (near, far) = (sender(&place), place.at("far.git"));
    let changes = [
        "status",
        "branch old main~",
        "branch -D side",
        "branch side/below",
        "commit --amend -m again",
        "notes add -m more",
        "tag -f -m moved v1",
        "symbolic-ref refs/remotes/up/HEAD refs/heads/old",
        "checkout old",
        "checkout --detach main",
        "status",
    ];
    for (number, change) in changes.iter().enumerate() {
        near.git(change).ok();
        let files = send(&near, "out", "");
        assert!(number == 0 || files.iter().map(|file| place.read(file).len()).sum::<usize>() < 3000);
        for taken in [1, 0] {
            let arrival = &place.ferry("bundle receive --prune --json out far.git").json()["arrivals"][0];
            assert_eq!(arrival["taken"].as_array().unwrap().len(), taken);
            assert_mirrors(&far, &near);
        }
    }
}

#[test]
fn deleted_refs_stay_until_they_are_pruned() {
    let place = Place::new();
    let (near, far) = (sender(&place), place.at("far.git"));
    send(&near, "out", "");
    place.ferry("bundle receive out far.git").ok();
    far.git("branch own main").ok();
    near.git("branch -D side").ok();
    send(&near, "out", "");
    assert!(place.ferry("bundle receive out far.git").text().contains("refs/heads/side: deleted by the sender"));
    near.git("branch side/below").ok();
    send(&near, "out", "");
    assert_refused(&place, "out", "--prune");
    place.ferry("bundle receive --prune out far.git").ok();
    far.git("branch -d own").ok();
    assert_mirrors(&far, &near);
}

#[test]
fn a_work_tree_gets_remote_tracking_refs() {
    let place = Place::new();
    let (near, far) = (sender(&place), place.at("far"));
    send(&near, "out", "");
    place.ferry("bundle receive out far").ok();
    assert_eq!((far.read("second"), far.git("status -sb").text()), (b"text\n".into(), "## main...origin/main".into()));
    commit(&far, "own", "mine\n");
    commit(&near, "third", "theirs\n");
    let own = far.id("HEAD");
    send(&near, "out", "");
    place.ferry("bundle receive out far").ok();
    assert_eq!(["HEAD", "origin", "v1"].map(|name| far.id(name)), [own, near.id("HEAD"), near.id("v1")]);
    assert_eq!(far.id("refs/peers/origin/notes/commits"), near.id("refs/notes/commits"));
    far.git("merge -q --no-edit").ok();

    // The way back needs nothing that came this way.
    let back = far.ferry("bundle send --peer origin -o ../out --json").json();
    assert_eq!(back["commits"], 2);
    place.ferry("bundle receive out near").ok();
    assert_eq!(near.id("far/main"), far.id("HEAD"));
    let status = &near.ferry("bundle status --json").json()["peers"][0];
    assert_eq!([&status["confirmed"], &status["received"]["sequence"], &status["unsent_commits"]], [2, 1, 0]);
    near.git("merge -q far/main").ok();
    assert_eq!(near.ferry("bundle send --peer far -o ../out --json").json()["commits"], 0);
    place.ferry("bundle receive out far").ok();
    assert_eq!(far.id("origin/main"), far.id("HEAD"));
}

#[test]
fn commits_of_the_receiver_are_never_overwritten_unasked() {
    let place = Place::new();
    let (near, far) = (sender(&place), place.at("far.git"));
    send(&near, "out", "");
    place.ferry("bundle receive out far.git").ok();
    let own = far.git("commit-tree -m own -p main main^{tree}").text();
    ["main", "side"].iter().for_each(|name| drop(far.git(&format!("update-ref refs/heads/{name} {own}")).ok()));
    near.git("branch -D side").ok();
    send(&near, "out", "");
    assert!(place.ferry("bundle receive --prune out far.git").text().contains("kept"));
    commit(&near, "third", "theirs\n");
    send(&near, "out", "");
    assert_refused(&place, "out", "changed both here and by the sender: refs/heads/main");
    place.ferry("bundle receive --keep out far.git").ok();
    assert_eq!(
        ["main", "side", "refs/peers/origin/heads/main"].map(|name| far.id(name)),
        [own.clone(), own, near.id("main")]
    );
    place.ferry("bundle receive --force out far.git").ok();
    far.git("branch -D side").ok();
    assert_mirrors(&far, &near);
}

#[test]
fn two_bare_repositories_take_turns() {
    let place = Place::new();
    place.git(&format!("clone -q --bare {} one.git", sender(&place).path.display())).ok();
    let [one, two] = ["one.git", "two.git"].map(|name| place.at(name));
    let carry = |from: &Place, peer: &str, to: &str| {
        from.ferry(&format!("bundle send --peer {peer} -o ../out")).ok();
        place.ferry(&format!("bundle receive --prune out {to}")).ok();
    };
    let grow = |repo: &Place, branch: &str, parent: &str| {
        let commit = repo.git(&format!("commit-tree -m {branch} -p {parent} main^{{tree}}")).text();
        repo.git(&format!("branch -f {branch} {commit}")).ok();
    };
    carry(&one, "two", "two.git");
    grow(&two, "main", "main");
    grow(&one, "side", "side");
    // Each side's shipment repeats the old value of what the other has changed.
    carry(&two, "origin", "one.git");
    carry(&one, "two", "two.git");
    assert_mirrors(&two, &one);
    grow(&one, "side", "main");
    one.git("tag -d v1").ok();
    carry(&two, "origin", "one.git");
    carry(&one, "two", "two.git");
    carry(&two, "origin", "one.git");
    assert_mirrors(&two, &one);
    assert!(!one.refs().contains("v1"));
}

#[test]
fn a_lost_shipment_is_named_and_a_receipt_heals_it() {
    let place = Place::new();
    let (near, far) = (sender(&place), place.at("far.git"));
    let files: Vec<Vec<String>> = (0..5)
        .map(|number| {
            commit(&near, "file", format!("{number}\n"));
            near.git(&format!("tag -m tag t{number}")).ok();
            send(&near, &format!("out{}", number + 1), "")
        })
        .collect();
    assert_refused(&place, "out2", "missing: shipment 1 of far-");
    place.ferry(&format!("bundle receive {} far.git", files[0][1])).ok();
    assert_refused(&place, "out5 out3", "missing: shipments 2, 4 of far-");
    flip(&place, &files[1][1], 300);
    remove(&place, &files[3][1]);
    let said = assert_refused(&place, "out5 out4 out3 out2", &format!("{} is damaged", files[1][1])).stderr;
    assert!(said.contains("-0004.bundle is missing"), "{said}");

    let receipt = far.ferry("bundle receipt").text();
    near.ferry_with("bundle send --peer other -o ../out6 --receipt -", &receipt)
        .fails(1, "not for shipments from here");
    place.write("mail", format!("Hello,\r\n> {}\r\n", receipt.replace('\n', "\r\n> ")));
    assert_eq!(near.ferry("bundle send --peer far -o ../out6 --receipt ../mail --json").json()["commits"], 4);
    place.ferry("bundle receive out2 out3 out6 far.git").ok();
    assert_mirrors(&far, &near);
    assert!(place.ferry("bundle receive out1 out5 far.git").ok().stderr.contains("older than what is here"));
    assert_mirrors(&far, &near);

    // The receiver loses what it had.
    ["tag -d t4", "update-ref refs/heads/main main~", "gc -q --prune=now"].iter().for_each(|it| drop(far.git(it).ok()));
    commit(&near, "file", "last\n");
    send(&near, "out7", "");
    assert_refused(&place, "out7", "no longer has");
    place.ferry("bundle receipt far.git -o receipt").ok();
    send(&near, "out7", "--receipt ../receipt");
    place.ferry("bundle receive out7 far.git").ok();
    assert_mirrors(&far, &near);
}

#[test]
fn stock_git_can_take_plain_shipments_and_hand_over() {
    let place = Place::new();
    let (near, far) = (sender(&place), place.at("far.git"));
    place.git(&format!("clone -q --mirror {} far.git", send(&near, "out", "")[1])).ok();
    for change in ["commit --allow-empty -m more", "branch -m side other", "status"] {
        near.git(change).ok();
        far.git(&format!("fetch -q --prune ../{} +refs/*:refs/*", send(&near, "out", "")[1])).ok();
        assert_mirrors(&far, &near);
    }
    commit(&near, "third", "text\n");
    near.git("branch -D other").ok();
    send(&near, "later", "");
    place.ferry("bundle receive --prune later far.git").ok();
    assert_mirrors(&far, &near);
}

#[test]
fn another_channel_is_taken_only_on_request() {
    let place = Place::new();
    let (near, far) = (sender(&place), place.at("far.git"));
    near.ferry("bundle send --peer other -o ../old").ok();
    next_second();
    commit(&near, "third", "text\n");
    send(&near, "out", "");
    assert_refused(&place, "old out", "several channels");
    place.ferry("bundle receive out far.git").ok();
    assert_refused(&place, "old", "not from a sender that this repository knows");

    remove(&near, ".git/ferry");
    near.git("commit -q --amend -m anew").ok();
    send(&near, "anew", "");
    assert_refused(&place, "--peer origin anew", "--anew");
    assert!(place.ferry("bundle receive --peer origin old out far.git").ok().stderr.contains("passing over"));
    assert_ne!(far.id("main"), near.id("main~"));
    assert_refused(&place, "--peer origin --anew old", "would move refs back");
    place.ferry("bundle receive --peer origin --anew anew out far.git").ok();
    place.ferry("bundle receive out far.git").ok();
    assert_mirrors(&far, &near);
}

#[test]
fn a_sender_restored_from_a_backup_is_told_so() {
    let place = Place::new();
    let near = sender(&place);
    send(&near, "out", "");
    place.run("cp", &["-a", "near", "backup"], b"").ok();
    (0..2).for_each(|_| drop(send(&near, "out", "")));
    place.ferry("bundle receive out far.git").ok();
    next_second();
    send(&place.at("backup"), "later", "");
    assert_refused(&place, "later", "gone back in time");
}

#[test]
fn files_that_tell_no_shipment_do_not_stop_a_whole_one() {
    let place = Place::new();
    let near = sender(&place);
    let files = send(&near, "out", "--parity 30%");
    flip(&place, &files[1], 60);
    place.run("mv", &[&files[1], "out/disk"], b"").ok();
    place.write("out/note", "git-ferry shipment log\n");
    assert_refused(&place, "out/disk", "first line is damaged");
    assert_eq!(place.ferry("bundle receive out far.git").ok().stderr.matches("passing over").count(), 2);
    assert_mirrors(&place.at("far.git"), &near);
}

#[test]
fn empty_and_sha256_repositories_travel() {
    let place = Place::new();
    let near = place.init("--object-format=sha256 near");
    for _ in 0..2 {
        send(&near, "out", "");
        place.ferry("bundle receive --bare out far").ok();
        assert_mirrors(&place.at("far"), &near);
        commit(&near, "file", near.refs());
    }
    place.init("--bare far.git");
    assert_refused(&place, "out", "uses sha256");
    place.ferry("bundle receive near far.git").fails(1, "no shipment");
    near.ferry("bundle send --peer ../x -o ../out").fails(2, "name of a peer");
}
