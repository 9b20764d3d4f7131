//! Writing RCS files, converting them, and asking CVS itself.

use std::collections::BTreeSet;

use bstr::ByteSlice;
use git_ferry_core::HashKind;
use git_ferry_core::object::Kind;

use super::{Place, Ran, assert_same};

/// `NUMBER MINUTE MESSAGE CONTENT [PHRASE]`, with `_` for a space, and `-` as the content of a dead one.
struct Revision<'a> {
    number: &'a str,
    minute: u32,
    message: String,
    content: &'a str,
    phrase: String,
}

impl<'a> Revision<'a> {
    fn parse(text: &'a str) -> Self {
        let words: Vec<&str> = text.split_whitespace().collect();
        let [message, phrase] = [words[2], words.get(4).unwrap_or(&"")].map(|it| it.replace('_', " "));
        Self { number: words[0], minute: words[1].parse().unwrap(), message, content: words[3], phrase }
    }

    fn branch(&self) -> &'a str {
        self.number.rsplit_once('.').unwrap().0
    }
}

/// `revisions` are parted by commas, each after the one that it follows. `symbols` may hold `branch=NUMBER`.
pub fn rcs_file(symbols: &str, revisions: &str) -> String {
    let all: Vec<Revision<'_>> = revisions.split(',').map(Revision::parse).collect();
    let on = |branch: &str| Vec::from_iter(all.iter().filter(|it| it.branch() == branch));
    let (default, symbols): (Vec<&str>, Vec<&str>) =
        symbols.split_whitespace().partition(|it| it.starts_with("branch="));
    let (head, default) =
        (on("1").pop().unwrap().number, String::from_iter(default.iter().map(|it| it.replace('=', " ") + ";")));
    let mut text = format!("head {head};\n{default}\naccess;\nsymbols {};\nlocks; strict;\n\n", symbols.join("\n\t"));
    // RCS wants the trunk from its head, and each revision's text before those of the revisions that are edits of it.
    let (mut waiting, mut texts) = (vec![(head, None)], String::new());
    while let Some((number, base)) = waiting.pop() {
        let own = all.iter().find(|it| it.number == number).unwrap();
        let mut line = on(own.branch());
        (own.branch() == "1").then(|| line.reverse());
        let next = line.iter().skip_while(|it| it.number != number).nth(1).map(|it| it.number);
        let sprouts = all.iter().filter(|it| it.branch().rsplit_once('.').is_some_and(|it| it.0 == number));
        let branches = Vec::from_iter(sprouts.filter(|it| on(it.branch())[0].number == it.number).map(|it| it.number));
        let (state, Revision { minute, message, content, phrase, .. }) =
            (if own.content == "-" { "dead" } else { "Exp" }, own);
        text += &format!(
            "{number}\ndate 99.01.01.{:02}.{:02}.00; author tester; state {state};\nbranches {};\nnext {};\n{phrase}\n",
            minute / 60,
            minute % 60,
            branches.join(" "),
            next.unwrap_or_default()
        );
        let edit = match base {
            None => format!("{content}\n"),
            Some(base) if base == *content => String::new(),
            Some(_) => format!("d1 1\na1 1\n{content}\n"),
        };
        texts += &format!("\n{number}\nlog\n@{message}\n@\ntext\n@{edit}@\n");
        waiting.extend(next.into_iter().chain(branches).map(|number| (number, Some(*content))));
    }
    format!("{text}\ndesc\n@@\n{texts}")
}

/// CVS sleeps a second after most commands, so many run at once.
pub fn side_by_side<T: Send, R: Send>(items: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    let (mut items, mut results) = (items.into_iter().peekable(), Vec::new());
    while items.peek().is_some() {
        std::thread::scope(|scope| {
            let running = Vec::from_iter(items.by_ref().take(12).map(|item| scope.spawn(|| work(item))));
            results.extend(running.into_iter().map(|thread| thread.join().unwrap()));
        });
    }
    results
}

impl Place {
    /// With an empty folder `root/module`.
    pub fn with_cvs_root() -> Self {
        let place = Place::new();
        let place = place.with("CVSROOT", place.path.join("root").to_str().unwrap());
        ["root/CVSROOT", "root/module"].iter().for_each(|it| std::fs::create_dir_all(place.path.join(it)).unwrap());
        place
    }

    #[track_caller]
    pub fn cvs(&self, arguments: &str) -> Ran {
        self.tool("cvs", &format!("-Q -f {arguments}"), "").ok()
    }

    pub fn master(&self, path: &str, symbols: &str, revisions: &str) {
        self.write(&format!("root/module/{path},v"), rcs_file(symbols, revisions));
    }

    /// Expects `git fsck` and `verify` to pass, and returns the result with the report.
    #[track_caller]
    pub fn converted_module(&self, name: &str, options: &str) -> (Place, serde_json::Value) {
        let report = self.ferry(&format!("convert root/module {name} --json {options}")).json();
        assert_eq!(self.ferry(&format!("verify root/module {name} --json")).json()["difference_count"], 0);
        self.at(name).assert_sound();
        (self.at(name), report)
    }

    /// As `git ls-tree -r` has them. `None` where CVS has no such symbol, or gives up.
    fn exported(&self, symbol: &str) -> Option<BTreeSet<String>> {
        let is_known =
            symbol == "HEAD" || self.run("grep", &["-rqF", &format!("{symbol}:"), "root/module"], b"").code == 0;
        let scratch = tempfile::tempdir_in(&self.path).unwrap();
        let here = self.at(scratch.path().to_str().unwrap());
        let ran = here.run("cvs", &["-QfR", "export", "-ko", &format!("-r{symbol}"), "module"], b"");
        let found = here.run("find", &["module", "-type", "f", "-printf", "%M %P\\n"], b"").stdout;
        let describe = |line: &[u8]| {
            let (mode, path) = (if line[3] == b'x' { "100755" } else { "100644" }, line[11..].to_str().unwrap());
            format!("{mode} blob {}\t{path}", HashKind::Sha1.id_of(Kind::Blob, &here.read(&format!("module/{path}"))))
        };
        (is_known && ran.code == 0).then(|| found.lines().map(describe).collect())
    }

    /// `main`, and every tag and branch that has kept its name, equal what CVS exports from `source`.
    #[track_caller]
    pub fn assert_equals_exports(&self, source: &Place) {
        let refs = self.git("for-each-ref --format=%(refname) refs/heads refs/tags").text();
        let compared = side_by_side(refs.lines(), |full| {
            let name = full.splitn(3, '/').nth(2).unwrap();
            let files = self.git(&format!("ls-tree -rz {full}")).text().replace('\0', "\n");
            let expected = source.exported(if name == "main" { "HEAD" } else { name });
            expected.map(|it| {
                assert_same(
                    Vec::from_iter(BTreeSet::from_iter(files.lines())).join("\n").as_bytes(),
                    Vec::from_iter(it).join("\n").as_bytes(),
                    name,
                )
            })
        });
        // CVS gives up where a file and a folder have one name.
        assert!(compared.contains(&Some(())) || source.has("root/module/proj/Attic/file1,v"));
    }

    /// A line's commits, oldest first, as `SUBJECT:PATH+PATH`.
    pub fn story(&self, revision: &str) -> String {
        let log = self.git(&format!("log --reverse --no-renames --name-only --format=%x00%s {revision} --")).text();
        let commit = |text: &str| {
            let (subject, paths) = text.split_once('\n').unwrap_or((text, ""));
            format!(
                "{}:{}",
                if subject.starts_with("Match the files") { "fix-up" } else { subject },
                Vec::from_iter(paths.split_whitespace()).join("+")
            )
        };
        Vec::from_iter(log.split('\0').skip(1).map(commit)).join(" ")
    }
}
