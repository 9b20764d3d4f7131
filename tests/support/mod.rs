//! A folder to run things in, with the clock and the environment pinned.

pub mod cvs;
pub mod dump;
pub mod injected_bugs;
pub mod odd_history;
pub mod pack;
pub mod project;
pub mod random_stream;
pub mod smtp;
pub mod smtp_mock;
pub mod subversion;

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use bstr::ByteSlice;
use tempfile::TempDir;

pub const FERRY: &str = env!("CARGO_BIN_EXE_git-ferry");
pub const WHO: &str = "Tester <tester@example.invalid> 1700000000 +0100";

#[derive(Clone)]
pub struct Place {
    home: Arc<TempDir>,
    pub path: PathBuf,
    variables: Vec<(String, String)>,
}

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub stdout: bstr::BString,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, 0, "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn bytes(self) -> Vec<u8> {
        self.ok().stdout.into()
    }

    #[track_caller]
    pub fn text(self) -> String {
        self.ok().stdout.to_str_lossy().trim_end().to_owned()
    }

    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_slice(&self.ok().stdout).unwrap()
    }

    #[track_caller]
    pub fn fails(self, code: i32, message: &str) -> Self {
        assert!(
            self.code == code && self.stderr.contains(message),
            "wanted {code} and {message:?}, got {}: {}",
            self.code,
            self.stderr
        );
        self
    }
}

/// `FERRY_KEEP` leaves the folder of a test that fails.
impl Drop for Place {
    fn drop(&mut self) {
        if std::thread::panicking() && std::env::var_os("FERRY_KEEP").is_some() {
            eprintln!("kept {}", self.path.display());
            std::mem::forget(Arc::clone(&self.home));
        }
    }
}

impl Place {
    pub fn new() -> Self {
        let home = Arc::new(TempDir::new().unwrap());
        Self { path: home.path().canonicalize().unwrap(), home, variables: Vec::new() }
    }

    pub fn at(&self, path: &str) -> Self {
        Self { path: self.path.join(path), home: Arc::clone(&self.home), variables: self.variables.clone() }
    }

    pub fn with(&self, variable: &str, value: &str) -> Self {
        let mut place = self.clone();
        place.variables.push((variable.into(), value.into()));
        place
    }

    /// `git init`, with any options and then the name.
    pub fn init(&self, arguments: &str) -> Self {
        self.git(&format!("init -q -b main {arguments}")).ok();
        self.at(arguments.rsplit(' ').next().unwrap())
    }

    /// A repository that Git itself has imported `stream` into.
    pub fn imported(&self, arguments: &str, stream: impl AsRef<[u8]>) -> Self {
        let repo = self.init(arguments);
        repo.git_with("fast-import --quiet", stream).ok();
        repo
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(&self.path)
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap())
            .env("HOME", self.home.path());
        command.envs([("GIT_CONFIG_NOSYSTEM", "1"), ("TZ", "UTC"), ("LC_ALL", "C.UTF-8")]);
        for role in ["AUTHOR", "COMMITTER"] {
            for (part, value) in [("NAME", "Tester"), ("EMAIL", "tester@example.invalid"), ("DATE", "1700000000 +0100")]
            {
                command.env(format!("GIT_{role}_{part}"), value);
            }
        }
        // Ours must do without any other program.
        command.envs((program == FERRY).then_some(("PATH", ""))).envs(self.variables.clone());
        command
    }

    pub fn run(&self, program: &str, arguments: &[&str], input: &[u8]) -> Ran {
        let mut command = self.command(program);
        let child = command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child = child.unwrap_or_else(|error| panic!("cannot run {program}: {error}"));
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input));
            child.wait_with_output().unwrap()
        });
        let stderr = output.stderr.to_str_lossy().into_owned();
        assert!(!stderr.contains("panicked"), "{stderr}");
        Ran { code: output.status.code().unwrap_or(-1), stdout: output.stdout.into(), stderr }
    }

    /// `arguments` are split at spaces.
    pub fn tool(&self, program: &str, arguments: &str, input: impl AsRef<[u8]>) -> Ran {
        self.run(program, &arguments.split_whitespace().collect::<Vec<_>>(), input.as_ref())
    }

    pub fn git(&self, arguments: &str) -> Ran {
        self.git_with(arguments, "")
    }

    pub fn git_with(&self, arguments: &str, input: impl AsRef<[u8]>) -> Ran {
        self.tool("git", arguments, input)
    }

    pub fn ferry(&self, arguments: &str) -> Ran {
        self.ferry_with(arguments, "")
    }

    pub fn ferry_with(&self, arguments: &str, input: impl AsRef<[u8]>) -> Ran {
        self.tool(FERRY, arguments, input)
    }

    #[track_caller]
    pub fn refs(&self) -> String {
        self.git("for-each-ref --format=%(refname):%(objectname):%(symref)").text()
    }

    #[track_caller]
    pub fn id(&self, revision: &str) -> String {
        self.git(&format!("rev-parse --verify {revision}")).text()
    }

    #[track_caller]
    pub fn assert_sound(&self) {
        self.git("fsck --strict --no-dangling").ok();
    }

    /// Stores any bytes as an object.
    pub fn object(&self, kind: &str, data: impl AsRef<[u8]>) -> String {
        self.git_with(&format!("hash-object -w --literally --stdin -t {kind}"), data).text()
    }

    /// Stores a tree of modes, names and ids, just as they are given.
    pub fn tree(&self, entries: &[(&str, &str, &str)]) -> String {
        let raw_id = |hex: &str| git_ferry_core::ObjectId::from_hex(hex.as_bytes()).unwrap().as_bytes().to_vec();
        self.object(
            "tree",
            entries
                .iter()
                .flat_map(|(mode, name, id)| [format!("{mode} {name}\0").into_bytes(), raw_id(id)].concat())
                .collect::<Vec<u8>>(),
        )
    }

    /// Makes `tree` the only commit of `main`.
    pub fn commit_tree(&self, tree: &str) {
        let commit = self.object("commit", format!("tree {tree}\nauthor {WHO}\ncommitter {WHO}\n\nfiles\n"));
        self.git(&format!("update-ref refs/heads/main {commit}")).ok();
    }

    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        let path = self.path.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let _ = fs::remove_file(&path);
        fs::write(path, content).unwrap();
    }

    #[track_caller]
    pub fn read(&self, path: &str) -> Vec<u8> {
        fs::read(self.path.join(path)).unwrap()
    }

    pub fn has(&self, path: &str) -> bool {
        self.path.join(path).symlink_metadata().is_ok()
    }

    /// The sorted paths in `folder` that end in `ending`, from here.
    pub fn list(&self, folder: &str, ending: &str) -> Vec<String> {
        let names = fs::read_dir(self.path.join(folder))
            .unwrap()
            .map(|entry| Path::new(folder).join(entry.unwrap().file_name()));
        let mut paths: Vec<String> =
            names.map(|path| path.to_string_lossy().into_owned()).filter(|path| path.ends_with(ending)).collect();
        paths.sort();
        paths
    }

    pub fn open(&self) -> git_ferry_core::Repository {
        git_ferry_core::Repository::open(&self.path, &Default::default()).unwrap()
    }
}

/// The codes of a report's findings.
pub fn codes(report: &serde_json::Value) -> Vec<&str> {
    report["findings"].as_array().unwrap().iter().map(|finding| finding["code"].as_str().unwrap()).collect()
}

/// The places of one finding, a line each.
#[track_caller]
pub fn places(report: &serde_json::Value, code: &str) -> String {
    let finding = report["findings"].as_array().unwrap().iter().find(|finding| finding["code"] == code);
    let places = finding.unwrap_or_else(|| panic!("no {code} in {report:#}"))["places"].as_array().unwrap();
    places.iter().map(|place| place.as_str().unwrap()).collect::<Vec<_>>().join("\n")
}

/// A commit with the message "change" and these lines after it.
pub fn commit(branch: &str, rest: &str) -> String {
    format!("commit refs/heads/{branch}\ncommitter {WHO}\ndata 7\nchange\n{rest}\n")
}

pub fn inline(path: &str, content: &str) -> String {
    format!("M 100644 inline {path}\ndata {}\n{content}\n", content.len())
}

/// Shows the first line that differs, rather than both texts whole.
#[track_caller]
pub fn assert_same(ours: &[u8], theirs: &[u8], what: &str) {
    let (mut ours_lines, mut their_lines) = (ours.lines_with_terminator(), theirs.lines_with_terminator());
    for number in 1..=ours.len().max(theirs.len()) {
        let (ours, theirs) = (ours_lines.next().map(ByteSlice::as_bstr), their_lines.next().map(ByteSlice::as_bstr));
        assert_eq!(ours, theirs, "{what}, line {number}");
        if ours.is_none() {
            break;
        }
    }
}

/// The seeds of a random test. `FERRY_SEEDS` asks for more than the usual number.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("FERRY_SEEDS").map_or(usual, |count| count.parse().unwrap())
}
