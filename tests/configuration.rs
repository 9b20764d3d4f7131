//! Git's configuration as the drop-in commands read it: includes, hooks, optional paths, attributes, extensions.
//!
//! Some of these settings are newer than the Git that the tests run, so the expected values are written out.

use std::os::unix::fs::{PermissionsExt, symlink};

use crate::support::{Place, commit, inline};

/// A repository at `repo` with one commit checked out, and the next one as `../two.patch`.
fn repository_with_a_patch(place: &Place) -> Place {
    let repo = place.imported("repo", commit("main", &inline("f", "1\n")) + &commit("main", &inline("f", "1\n2\n")));
    place.write("two.patch", repo.git("format-patch -1 --stdout").bytes());
    repo.git("reset -q --hard main~").ok();
    repo
}

fn append(place: &Place, file: &str, text: &str) {
    place.write(file, [place.read(file), text.into()].concat());
}

fn write_hook(repo: &Place, event: &str, line: &str) {
    let path = format!(".git/hooks/{event}");
    repo.write(&path, format!("#!/bin/sh\n{line}\n"));
    std::fs::set_permissions(repo.path.join(path), PermissionsExt::from_mode(0o755)).unwrap();
}

/// Whether `format.signature = included` is in force.
fn is_included(repo: &Place) -> bool {
    repo.ferry("format-patch -1 --stdout").text().ends_with("\nincluded")
}

#[test]
fn every_condition_of_an_include_is_weighed() {
    let place = Place::new();
    let repo = repository_with_a_patch(&place);
    repo.git("remote add origin https://work.example.invalid/team/p.git").ok();
    repo.git("worktree add -q -b topic/x ../linked").ok();
    let linked = place.at("linked");
    place.write("included", "[format]\nsignature = included\n");
    for (condition, in_main, in_linked) in [
        ("gitdir:~/repo/", true, true),
        ("gitdir:./repo/.git", true, false),
        ("gitdir:REPO/", false, false),
        ("gitdir/i:REPO/", true, true),
        ("worktree:~/repo", true, false),
        ("worktree:linked", false, true),
        ("worktree/i:./LINK*", false, true),
        ("onbranch:topic/", false, true),
        ("onbranch:*", true, false),
        ("hasconfig:remote.*.url:https://work.example.invalid/**", true, true),
        ("hasconfig:remote.*.url:https://work.example.invalid/*", false, false),
        ("unknown:**", false, false),
    ] {
        place.write("nested/outer", format!("[INCLUDE]\nPath = ../inner\n[include]\npath = absent\n# {condition}\n"));
        place.write("inner", format!("[includeif \"{condition}\"]\nPATH = included\n"));
        place.write(".gitconfig", "[format]\nsignature = early\n[IncludeIf \"gitdir:/\"]\npath = nested/outer\n");
        assert_eq!((is_included(&repo), is_included(&linked)), (in_main, in_linked), "{condition}");
    }

    symlink("repo", place.path.join("alias")).unwrap();
    place.write(".gitconfig", "[includeIf \"gitdir:~/alias/\"]\npath = included\n");
    assert!(is_included(&repo.with("PWD", place.path.join("alias").to_str().unwrap())));
    assert!(!is_included(&repo));
}

#[test]
fn faulty_includes_are_refused() {
    let place = Place::new();
    let repo = repository_with_a_patch(&place);
    place.write("remote", "[remote \"x\"]\nurl = y\n");
    for (text, message) in [
        ("[include]\npath = .gitconfig\n", "maximum include depth"),
        ("[includeIf \"hasconfig:remote.*.url:z\"]\npath = remote\n", "may not set a remote URL"),
        ("[a]\nb = \"open\n", ".gitconfig: bad config line 2"),
    ] {
        place.write(".gitconfig", text);
        repo.ferry("fast-export --all").fails(128, message);
    }
}

#[test]
fn the_layout_may_be_set_for_one_work_tree() {
    let place = Place::new();
    let repo = repository_with_a_patch(&place);
    std::fs::rename(repo.path.join(".git"), place.path.join("store.git")).unwrap();
    append(&place, "store.git/config", "[extensions]\nworktreeConfig = true\n");
    place.write("store.git/config.worktree", "[core]\nworktree = ../repo\n");
    place.ferry("--git-dir=store.git am two.patch").ok();
    assert_eq!(repo.read("f"), b"1\n2\n");
    assert!(!place.has("f"));
}

#[test]
fn configured_hooks_run_in_order_and_before_the_script() {
    let place = Place::new();
    let repo = repository_with_a_patch(&place);
    let hook = |name: &str, rest: &str| {
        format!("[hook \"{name}\"]\nevent = pre-applypatch\ncommand = echo {name} >>../log\n{rest}\n")
    };
    let hooks = [hook("moved", ""), hook("first", ""), hook("off", "enabled = no"), hook("reset", "event =")];
    place.write(".gitconfig", hooks.concat());
    append(&repo, ".git/config", "[hook \"moved\"]\nevent = pre-applypatch\n");
    write_hook(&repo, "pre-applypatch", "echo script $GIT_CONFIG_PARAMETERS >>../log");
    let start = repo.id("HEAD");

    repo.ferry("-c a.b=c am ../two.patch").ok();
    assert_eq!(place.read("log"), b"first\nmoved\nscript 'a.b=c'\n");

    repo.git(&format!("reset -q --hard {start}")).ok();
    assert_ne!(repo.ferry("-c hook.first.command=false am ../two.patch").code, 0);
    assert_eq!(repo.id("HEAD"), start);
    repo.ferry("am --abort").ok();
    repo.ferry("-c hook.bare.event=pre-push am ../two.patch").fails(128, "hook.bare.command");
    assert_eq!(repo.id("HEAD"), start);
    repo.ferry("-c hook.first.command=false -c hook.pre-applypatch.enabled=false am ../two.patch").ok();
}

#[test]
fn the_reference_transaction_hook_hears_of_updates_and_may_refuse_them() {
    let place = Place::new();
    let repo = repository_with_a_patch(&place);
    write_hook(&repo, "reference-transaction", "read line; echo $1 $line >>../log; test ${line##*/} != locked");
    repo.ferry_with("fast-import", "reset refs/heads/open\nfrom main\n").ok();
    let line = format!("{} {} refs/heads/open", "0".repeat(40), repo.id("main"));
    assert_eq!(place.read("log"), format!("preparing {line}\nprepared {line}\ncommitted {line}\n").as_bytes());

    let refused = repo.ferry_with("fast-import", "reset refs/heads/locked\nfrom main\n");
    assert!(refused.code != 0 && refused.stderr.contains("reference-transaction hook"), "{refused:?}");
    assert!(!repo.refs().contains("locked"));
}

#[test]
fn an_optional_path_counts_only_if_it_exists() {
    let place = Place::new();
    let repo = repository_with_a_patch(&place);
    repo.write("signature", "included\n");
    for (arguments, is_signed) in [
        ("-c format.signatureFile=:(optional)~/repo/signature format-patch", true),
        ("-c format.signatureFile=:(optional)absent format-patch", false),
        ("format-patch --signature-file=:(optional)signature", true),
        ("format-patch --signature-file=signature --signature-file=:(optional)absent", true),
        ("format-patch -O:(optional)absent", false),
    ] {
        assert_eq!(repo.ferry(&format!("{arguments} -1 --stdout")).text().ends_with("included"), is_signed);
    }
    write_hook(&repo, "pre-applypatch", "exit 1");
    assert_ne!(repo.ferry("-c core.hooksPath=:(optional)absent am ../two.patch").code, 0);
}

#[test]
fn attributes_come_from_the_chosen_tree() {
    let stream = commit("main", &inline("f", "1\n")) + &commit("binary", &inline(".gitattributes", "f -diff\n"));
    let repo = Place::new().imported("--bare repo", stream);
    let is_binary = |repo: &Place, options: &str| {
        repo.ferry(&format!("{options} format-patch -1 --stdout main")).text().contains("GIT binary patch")
    };
    assert!(!is_binary(&repo, ""));
    assert!(is_binary(&repo, "-c attr.tree=binary"));
    assert!(!is_binary(&repo, "-c attr.tree=absent"));
    assert!(!is_binary(&repo.with("GIT_ATTR_SOURCE", "main"), "-c attr.tree=binary"));
    assert!(is_binary(&repo.with("GIT_ATTR_SOURCE", "main"), "--attr-source binary"));
    repo.ferry("--attr-source=absent format-patch -1 --stdout main").fails(128, "bad --attr-source");
}

#[test]
fn refs_may_be_kept_outside_the_git_directory() {
    for format in ["files", "reftable"] {
        let place = Place::new();
        let repo = place.init("--bare repo");
        let refs = place.init(&format!("--bare --ref-format={format} refs"));
        refs.write("objects/info/alternates", "../../repo/objects\n");
        let extensions = format!("[extensions]\nsubmodulePathConfig = true\nrefStorage = {format}://../refs\n");
        repo.write("config", format!("[core]\nrepositoryFormatVersion = 1\nbare = true\n{extensions}"));
        repo.ferry_with("fast-import", commit("main", "")).ok();
        assert_eq!(refs.git("log --format=%s main").text(), "change");
        assert!(repo.ferry("fast-export HEAD").text().contains("commit refs/heads/main"));
        assert_eq!(repo.with("GIT_REFERENCE_BACKEND", "files").ferry("fast-export --all").text(), "");
    }
}

#[test]
fn a_filter_sees_the_settings_of_the_command_line() {
    let place = Place::new().with("PATH", &std::env::var("PATH").unwrap());
    let repo = repository_with_a_patch(&place);
    repo.write(".git/info/attributes", "f filter=greet\n");
    append(&repo, ".git/config", "[filter \"greet\"]\nsmudge = \"git config my.greeting; echo %f; cat\"\n");
    let archive: Vec<u8> = repo.ferry("-c my.greeting=it's-100%fine archive HEAD").bytes();
    assert!(String::from_utf8_lossy(&archive).contains("it's-100%fine\nf\n1\n"));
}

#[test]
fn a_signature_file_is_found_from_the_top_of_the_work_tree() {
    let place = Place::new();
    let repo = repository_with_a_patch(&place);
    repo.write("signature", "included\n");
    repo.write("below/signature", "other\n");
    repo.git("config format.signatureFile signature").ok();
    assert!(is_included(&repo.at("below")));
}

#[test]
fn an_include_cannot_be_optional() {
    let place = Place::new();
    let repo = repository_with_a_patch(&place);
    place.write("included", "[format]\nsignature = included\n");
    append(&repo, ".git/config", "[include]\npath = :(optional)~/included\n");
    assert!(!is_included(&repo));
}
