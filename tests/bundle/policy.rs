//! `bundle receive` under the destination's `receive.*` settings and hooks.

use super::*;

struct Link {
    /// With other programs on the path, for hooks.
    place: Place,
    near: Place,
    far: Place,
}

/// A sender, and a bare receiver that has its first shipment.
fn link() -> Link {
    let place = Place::new().with("PATH", &std::env::var("PATH").unwrap());
    let near = sender(&place);
    send(&near, "out", "");
    place.ferry("bundle receive out far.git").ok();
    Link { far: place.at("far.git"), place, near }
}

fn hook(git_dir: &Place, name: &str, body: &str) {
    git_dir.write(&format!("hooks/{name}"), format!("#!/bin/sh\n{body}\n"));
    git_dir.run("chmod", &["+x", &format!("hooks/{name}")], b"").ok();
}

#[test]
fn the_settings_refuse_what_they_refuse_in_a_push() {
    let cases = [
        ("receive.denyNonFastForwards true", "commit -q --amend -m other", true),
        ("receive.denyNonFastForwards true", "commit -q --allow-empty -m more", false),
        ("receive.denyNonFastForwards true", "tag -f v1", false),
        ("receive.denyDeletes true", "branch -D side", true),
        ("receive.denyDeletes true", "tag -d v1", false),
        ("receive.denyDeleteCurrent refuse", "branch -m trunk", true),
        ("receive.hideRefs refs/notes/", "notes add -m more", true),
        ("transfer.hideRefs refs/heads/side", "branch -f side main", true),
        ("transfer.hideRefs refs/heads/new", "branch newer", false),
        ("receive.maxInputSize 100", "commit -q --allow-empty -m more", true),
        ("receive.procReceiveRefs a:refs/for", "update-ref refs/for/main main", true),
        ("receive.procReceiveRefs d:refs/for", "update-ref refs/for/main main", false),
    ];
    for (setting, change, is_refused) in cases {
        let Link { place, near, far } = link();
        far.git(&format!("config {setting}")).ok();
        place.run("cp", &["-a", "far.git", "pushed.git"], b"").ok();
        near.git(change).ok();
        let pushed = near.git("push --atomic --mirror ../pushed.git");
        assert_eq!(pushed.stderr.contains("failed to push"), is_refused, "{setting}: {}", pushed.stderr);

        send(&near, "out", "");
        if is_refused {
            assert_refused(&place, "--force --prune out", setting.split(' ').next().unwrap());
        } else {
            place.ferry("bundle receive --prune out far.git").ok();
            assert_mirrors(&far, &near);
        }
    }
}

#[test]
fn a_refused_shipment_is_taken_with_a_later_one_or_by_exception() {
    let Link { place, near, far } = link();
    far.git("config receive.denyNonFastForwards true").ok();
    let published = near.id("main");
    near.git("commit -q --amend -m other").ok();
    send(&near, "out", "");
    assert_refused(&place, "out", "refs/heads/main: this is not a fast-forward");
    near.git(&format!("merge -q -m both {published}")).ok();
    send(&near, "out", "");
    place.ferry("bundle receive out far.git").ok();
    assert_mirrors(&far, &near);

    far.git("config transfer.hideRefs refs/heads").ok();
    near.git("branch new").ok();
    send(&near, "out", "");
    assert_refused(&place, "out", "transfer.hideRefs");
    place.ferry("-c receive.hideRefs=!refs/heads/new bundle receive out far.git").ok();
    assert_mirrors(&far, &near);
}

#[test]
fn a_current_branch_is_guarded_unless_head_follows_the_sender() {
    let Link { place, near, far } = link();
    near.git("branch -m trunk").ok();
    send(&near, "out", "");
    place.ferry("bundle receive --prune out far.git").ok();
    assert_mirrors(&far, &near);

    far.git("worktree add -q ../tree side").ok();
    near.git("branch -f side trunk").ok();
    send(&near, "out", "");
    assert_refused(&place, "out", "receive.denyCurrentBranch");
    let warned = place.ferry("-c receive.denyCurrentBranch=warn bundle receive out far.git").ok();
    assert!(warned.stderr.contains("refs/heads/side: the current branch is moved"));
    assert_mirrors(&far, &near);
}

#[test]
fn hooks_see_what_they_see_in_a_push() {
    let Link { place, near, far } = link();
    let subjects = "while read old new name; do echo $old $new $name $(git log -1 --format=%s $new 2>/dev/null); done";
    hook(&far, "pre-receive", &format!("{subjects} | sed \"s/^/pre ${{GIT_QUARANTINE_PATH:+held}} /\" >>calls"));
    hook(&far, "update", "echo update \"$@\" $(git cat-file -t $3 2>/dev/null) >>calls");
    hook(&far, "post-receive", &format!("{subjects} | sed \"s/^/post $(git rev-parse main) /\" >>calls; exit 1"));
    hook(&far, "post-update", "for name; do echo done $name; done >>calls");
    far.git("config receive.updateServerInfo true").ok();
    place.run("cp", &["-a", "far.git", "pushed.git"], b"").ok();

    commit(&near, "third", "text\n");
    near.git("branch -D side").ok();
    near.git("tag -m two v2").ok();
    near.git("push --mirror ../pushed.git").ok();
    send(&near, "out", "");
    for _ in 0..2 {
        place.ferry("bundle receive --prune out far.git").ok();
    }
    let calls = |repo: &str| place.run("sort", &[&format!("{repo}/calls")], b"").text();
    assert_eq!(calls("far.git"), calls("pushed.git"));
    assert_eq!(calls("far.git").lines().count(), 12);
    assert_eq!(far.read("info/refs"), place.read("pushed.git/info/refs"));
}

#[test]
fn a_hook_that_declines_leaves_all_as_it_was() {
    let Link { place, near, far } = link();
    commit(&near, "third", "text\n");
    near.git("branch new").ok();
    send(&near, "out", "");
    hook(&far, "post-receive", "touch announced");
    hook(&far, "update", "test $1 != refs/heads/new");
    assert_refused(&place, "out", "refs/heads/new: the update hook declined");
    remove(&far, "hooks/update");
    far.git("config hook.guard.event pre-receive").ok();
    far.git("config hook.guard.command false").ok();
    assert_refused(&place, "--force out", "the pre-receive hook declined");
    far.git("config hook.guard.enabled false").ok();
    place.ferry("bundle receive out far.git").ok();
    assert!(far.has("announced"));

    // Beside a work tree, hooks run in the Git directory too.
    let tree = place.init("tree");
    hook(&tree.at(".git"), "pre-receive", "cat >heard; exit 1");
    place.ferry("bundle receive out tree").fails(1, "declined");
    assert!(String::from_utf8(tree.read(".git/heard")).unwrap().contains(" refs/remotes/origin/new\n"));
    assert_eq!(tree.refs(), "");
}

#[test]
fn objects_are_checked_as_strictly_as_in_a_push() {
    let Link { place, near, far } = link();
    let person = "Tester <tester@example.invalid> 01700000000 +0000";
    let text = format!("tree {}\nauthor {person}\ncommitter {person}\n\nOdd\n", near.id("main^{tree}"));
    near.git(&format!("branch odd {}", near.object("commit", text))).ok();
    send(&near, "out", "");
    far.git("config receive.fsckObjects true").ok();
    assert_refused(&place, "out", "zeroPaddedDate");
    far.git("config receive.fsck.zeroPaddedDate ignore").ok();
    place.ferry("bundle receive out far.git").ok();
    assert_eq!(far.id("odd"), near.id("odd"));
}

#[test]
fn the_reference_transaction_hook_may_refuse_the_refs() {
    let Link { place, near, far } = link();
    let before: String = far.refs();
    commit(&near, "third", "text\n");
    send(&near, "out", "");
    hook(&far, "reference-transaction", "test $1 != prepared");
    place.ferry("bundle receive out far.git").fails(1, "reference-transaction hook");
    assert_eq!(far.refs(), before);

    hook(&far, "reference-transaction", "cat >$1");
    place.ferry("bundle receive out far.git").ok();
    assert_mirrors(&far, &near);
    let heard: String = format!("{} {} refs/heads/main\n", near.id("main~"), near.id("main"));
    assert_eq!(String::from_utf8_lossy(&far.read("committed")), heard);
}
