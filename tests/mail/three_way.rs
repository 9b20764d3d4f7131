use super::*;
use crate::support::project::File;
use crate::support::seeds;

/// Applies the last commit of `theirs` to `ours` with both programs. Tells whether it conflicted.
#[track_caller]
fn assert_merges_as_git(repo: &Place, settings: &str, what: &str) -> bool {
    let mail = repo.git("format-patch --stdout -1 theirs").bytes();
    let [gits, ours] = ["git", FERRY].map(|program| {
        repo.git("checkout -qf --detach ours").ok();
        let ran = repo.tool(program, &format!("{settings} am -3 --whitespace=nowarn"), &mail);
        let files =
            repo.run("sh", &["-c", "git ls-files -u | cut -f2 | uniq | xargs -r tail -vn+1 2>&1; true"], b"").text();
        let seen = (ran.code, ran.stdout, repo.id("HEAD"), state(repo), files);
        repo.tool(program, "am --abort", "");
        assert_eq!(repo.git("status --porcelain").text(), "", "{what}");
        seen
    });
    assert_eq!(ours, gits, "{what}");
    ours.0 != 0
}

fn forked(place: &Place, project: &mut Project, mut change: impl FnMut(&mut Project, &str)) -> Place {
    let base = project.files.clone();
    for side in ["ours", "theirs"] {
        project.files.clone_from(&base);
        change(project, side);
        project.stream.extend(format!("reset refs/heads/{side}\nfrom refs/heads/main\n").bytes());
        project.commit(side, &format!("Change {side}\n"));
    }
    checked_out(place, "repo", project)
}

#[test]
fn edits_on_both_sides_merge_and_conflict_as_in_git() {
    let mut conflicts = 0;
    for seed in seeds(24) {
        let mut project = Project::new(seed, false);
        let repo = forked(&Place::new(), &mut project, |project, side| {
            for name in ["main.c", "lib.rs", "src/a.c"] {
                let old = project.files.remove(name).unwrap();
                let content = (0..seed % 3).fold(project.edited(&old.content), |content, _| project.edited(&content));
                let is_moved = name == "lib.rs" && [(1, "ours"), (2, "theirs")].contains(&(seed % 4, side));
                project.files.insert(if is_moved { "moved.rs" } else { name }, File { content, ..old });
            }
        });
        let style = ["merge", "merge", "diff3", "zdiff3", "merge"][seed as usize % 5];
        conflicts +=
            u32::from(assert_merges_as_git(&repo, &format!("-c merge.conflictStyle={style}"), &format!("seed {seed}")));
    }
    assert!(conflicts > 0);
}

#[test]
fn moves_and_deletions_conflict_as_in_git() {
    type Deed = fn(&mut Project);
    fn edit(project: &mut Project, name: &'static str, line: &str) {
        project.files.get_mut(name).unwrap().content.splice(..0, line.bytes());
    }
    fn rename(project: &mut Project, name: &'static str) {
        let file = project.files.remove("main.c").unwrap();
        project.files.insert(name, file);
    }
    fn add(project: &mut Project, content: &str) {
        project.files.insert("new", File { mode: "100644", content: content.into() });
    }
    let delete: Deed = |project| drop(project.files.remove("main.c"));
    let cases: [(&str, Deed, Deed); 10] = [
        ("modify/delete", |it| edit(it, "main.c", "x\n"), delete),
        ("delete/modify", delete, |it| edit(it, "main.c", "x\n")),
        ("delete/delete", delete, delete),
        ("rename/delete", |it| rename(it, "one"), delete),
        ("rename/rename", |it| rename(it, "one"), |it| (rename(it, "two"), edit(it, "two", "x\n")).1),
        ("same rename", |it| rename(it, "one"), |it| (rename(it, "one"), edit(it, "one", "x\n")).1),
        ("add/add", |it| add(it, "a\nb\n"), |it| add(it, "a\nc\n")),
        ("applied already", |it| edit(it, "main.c", "x\n"), |it| edit(it, "main.c", "x\n")),
        ("binary", |it| edit(it, "main.c", "\0a"), |it| edit(it, "main.c", "\0b")),
        (
            "mode",
            |it| (edit(it, "main.c", "x\n"), it.files.get_mut("main.c").unwrap().mode = "100755").1,
            |it| edit(it, "main.c", "y\n"),
        ),
    ];
    for (what, ours, theirs) in cases {
        let repo = forked(&Place::new(), &mut Project::new(1, false), |project, side| {
            if side == "ours" { ours(project) } else { theirs(project) }
        });
        assert_merges_as_git(&repo, "", what);
    }
}

#[test]
fn merge_attributes_and_drivers_count() {
    let repo = with_programs(&forked(&Place::new(), &mut Project::new(1, false), |project, side| {
        project.files.get_mut("main.c").unwrap().content.splice(..0, format!("{side}\n").bytes());
    }));
    repo.run("git", &["config", "merge.own.driver", "{ echo %P %L %X %Y; head -1 %B; } >%A"], b"").ok();
    for attribute in ["merge=union", "merge=own", "conflict-marker-size=11", "-merge"] {
        repo.write(".git/info/attributes", format!("main.c {attribute}\n"));
        assert_merges_as_git(&repo, "", attribute);
    }
}
