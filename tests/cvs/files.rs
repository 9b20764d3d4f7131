//! Finding files, their content, and damage.

use super::*;

#[test]
fn all_damage_is_listed_at_once_with_the_option_that_goes_on() {
    let place = module(&[
        ("both", "", "1.1 0 one outside"),
        ("Attic/both", "", "1.1 0 one inside"),
        ("dangling", "T:1.7", "1.1 0 one a"),
        ("sound", "T:1.1", "1.1 0 one a"),
    ]);
    let three = rcs_file("", "1.1 0 one a, 1.2 10 two b, 1.3 20 three c");
    let texts: Vec<&str> = three.split("\n\n1.").collect();
    let (second, first) = (texts[texts.len() - 2], texts[texts.len() - 1]);
    place.write("root/module/missing,v", three.replace(&format!("\n\n1.{second}"), ""));
    place.write("root/module/repeated,v", format!("{three}\n1.{first}"));
    place.write("root/module/unfit,v", three.replacen("d1 1", "d5 1", 1));
    place.write("root/module/short,v", &three[..three.len() - 3]);
    place.write("root/module/garbage,v", "head 1.1;\naccess;\n@");
    let said = place.ferry("convert root/module out.git").fails(1, "--skip-damaged").stderr;
    let expected = [
        "Attic/both,v: both,v is the same file",
        "dangling,v: the symbol T is on 1.7",
        "garbage,v: line 3: expected",
        "missing,v: revision 1.2: its text is missing",
        "missing,v: no sound revision leads to 1.1",
        "repeated,v: revision 1.1 has two texts",
        "short,v: line",
        "unfit,v: revision 1.2: the edit 'd5 1' does not fit",
    ];
    assert!(expected.iter().all(|line| said.contains(line)) && !place.has("out.git"), "{said}");
    let (git, report) = place.converted_module("out.git", "--skip-damaged");
    assert_eq!(
        [git.files("main"), git.git("show main:both").text()],
        ["both dangling missing repeated short sound unfit", "outside"]
    );
    assert!(expected.iter().all(|line| places(&report, "cvs-damaged").contains(line)));
}

#[test]
fn any_damage_gives_an_error_or_a_sound_repository() {
    let place = module(&[("sound", "", "1.1 0 one a")]);
    let sound = rcs_file(
        "branch=1.1.1 V:1.1.1 B:1.2.0.2 T:1.2",
        "1.1 0 Initial_revision a, 1.1.1.1 0 x a, 1.2 9 y -, 1.2.2.1 20 z b",
    );
    for seed in seeds(120) {
        let (mut random, mut bytes) = (fastrand::Rng::with_seed(seed), sound.clone().into_bytes());
        let digits = Vec::from_iter((0..bytes.len()).filter(|&at| seed % 3 == 0 || bytes[at].is_ascii_digit()));
        (0..2).for_each(|_| bytes[digits[random.usize(..digits.len())]] = b"0112.@; \xff"[random.usize(..9)]);
        place.write("root/module/odd,v", bytes);
        place.converted_module(&format!("{seed}.git"), "--skip-damaged");
    }
}

#[test]
fn a_root_lists_its_modules_and_a_checkout_names_its_repository() {
    let place = module(&[
        ("sub/a", "", "1.1 0 one a"),
        ("../other/b", "", "1.1 0 one b"),
        ("../CVSROOT/modules", "", "1.1 0 own c"),
    ]);
    assert!(place.ferry("inspect root").text().contains("module, other"));
    place.ferry("convert root out.git").ok();
    assert_eq!(place.at("out.git").files("main"), "module/sub/a other/b");
    place.write("copy/CVS/Repository", "module\n");
    for (root, hint) in [
        ("/srv/cvs", "its repository, /srv/cvs/module"),
        (":pserver:me:secret@cvs.example.invalid:/cvs", "is /cvs/module on cvs.example.invalid;"),
    ] {
        place.write("copy/CVS/Root", format!("{root}\r\n"));
        assert!(!place.ferry("convert copy new.git").fails(1, hint).stderr.contains("secret"));
    }
}

#[test]
#[ignore = "needs RCS"]
fn a_folder_of_rcs_files_with_binaries_and_modes() {
    let place = module(&[]);
    place.run("rmdir", &["root/CVSROOT"], b"").ok();
    let folder = place.at("root/module");
    folder.write("RCS/.keep", "");
    for (number, content) in [&b"@\r\n\0$Id$\xff"[..], b"no end", b""].into_iter().enumerate() {
        folder.write("tool", content);
        folder.tool("chmod", "+x tool", "").ok();
        folder.tool("ci", &format!("-q -l -t-about -mv{number} -wsomeone tool"), "").ok();
    }
    folder.tool("rcs", "-q -nSIDE:1.1.1 tool", "").ok();
    let (git, report) = place.converted_module("out.git", "--collapse-keywords");
    assert_eq!(
        ["main~2", "main~", "main"].map(|it| git.git(&format!("show {it}:tool")).bytes()),
        [&b"@\r\n\0$Id$\xff"[..], b"no end", b""]
    );
    assert!(git.git("ls-tree main").text().starts_with("100755"));
    assert_eq!([places(&report, "cvs-other-file"), places(&report, "cvs-field")], ["RCS/.keep", "RCS/tool,v: desc"]);
}

#[test]
fn the_fields_of_cvsnt_and_odd_authors_are_read() {
    let place = module(&[("a/b", "", "1.1 0 one b"), ("Attic/a", "", "1.1 10 two a, 1.2 20 three -")]);
    let file = rcs_file("", "1.1 0 one $Id:x$ deltatype_text;kopt_b;permissions_666;filename_@a;b@;");
    place.write("root/module/nt,v", file.replace("author tester", "author Two Words").replace("99.", "100."));
    let (git, report) = place.converted_module("out.git", "--collapse-keywords");
    assert_eq!(git.git("log -1 --format=%an,%as main").text(), "Two Words,2000-01-01");
    assert_eq!(
        [git.git("show main:nt").text(), places(&report, "cvs-field")],
        ["$Id:x$", "nt,v: filename, permissions"]
    );
    assert!(places(&report, "path-clash").ends_with(": a"));
}

#[test]
#[ignore = "needs CVS"]
fn keywords_expand_as_in_a_checkout_or_collapse() {
    let place = module(&[]);
    let text = "$Author$ $Date: old $ $Id$ $Locker$ $RCSfile$$Revision$ $State$State$ $Other$ $Id: open\n * $Log$ after\n * end\n";
    for mode in ["kv", "k", "v", "o", "b"] {
        let file = rcs_file("", "1.1 0 one TEXT").replace("TEXT\n", text).replace("@one", "@one\n\ntwo");
        place
            .write(&format!("root/module/as {mode},v"), file.replace("strict;", &format!("strict;\nexpand @{mode}@;")));
    }
    place.cvs("export -r HEAD -d export module");
    let (git, _) = place.converted_module("out", "--expand-keywords");
    for path in git.list(".", "").iter().filter(|path| path.contains("as ")) {
        // Releases of CVS differ in how they part a date.
        let plain = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap().replace("1999-01-01", "1999/01/01");
        assert_eq!(plain(git.read(path)), plain(place.read(&format!("export/{path}"))), "{path}");
    }
    let (collapsed, _) = place.converted_module("collapsed", "--collapse-keywords");
    assert_eq!(
        [collapsed.read("as kv"), collapsed.read("as b")],
        [text.replace(": old ", "").as_bytes(), text.as_bytes()]
    );
    assert_eq!(places(&place.converted_module("plain", "").1, "cvs-keywords"), "as k,v\nas kv,v\nas v,v");
}

#[test]
fn cvsignore_is_translated_on_request() {
    let place = module(&[("gone/Attic/.cvsignore", "", "1.1 0 one x, 1.2 9 two -")]);
    place.write("root/module/sub/.cvsignore,v", rcs_file("", "1.1 0 one TEXT").replace("TEXT", "old ! *.o\r\n#x a/b"));
    assert_eq!(places(&place.converted_module("plain", "").1, "cvs-ignore").lines().count(), 2);
    let (git, _) = place.converted_module("out", "--gitignore");
    assert_eq!(
        (git.read("sub/.gitignore"), &git.files("main")[..]),
        (b"/*.o\n/#x\n".into(), "sub/.cvsignore sub/.gitignore")
    );
}
