//! A real mail server, on loopback.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use super::Place;

pub struct Server {
    pub folder: Place,
    pub port: String,
    child: Child,
}

impl Server {
    /// `options` are those of `fixtures/smtp_server.py`. With encryption, `authority.pem` is what to trust.
    pub fn start(place: &Place, name: &str, options: &str) -> Self {
        place.write(&format!("{name}/names"), "subjectAltName=IP:127.0.0.1\n");
        let folder = place.at(name);
        let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        let certificates = [
            format!("req -x509 {key} -keyout authority.key -out authority.pem -subj /CN=authority"),
            format!("req {key} -keyout server.key -out request -subj /CN=server"),
            "x509 -req -in request -CA authority.pem -CAkey authority.key -extfile names -out server.pem".into(),
        ];
        for command in certificates.iter().filter(|_| options.contains("--encryption")) {
            folder.tool("openssl", command, "").ok();
        }
        Self::start_in(folder, options)
    }

    /// With encryption, `folder` has `server.pem` and `server.key` already.
    pub fn start_in(folder: Place, options: &str) -> Self {
        // Debian's package is for Debian's Python, which need not be the first on the path.
        let has_module = |python: &&str| {
            folder.command(python).args(["-c", "import aiosmtpd"]).output().is_ok_and(|it| it.status.success())
        };
        let python = ["/usr/bin/python3", "python3"].into_iter().find(has_module).expect("aiosmtpd is not installed");
        let mut command = folder.command(python);
        command
            .args([concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/smtp_server.py"), "."])
            .args(options.split_whitespace());
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let port = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { folder, port, child }
    }

    /// The command that sends through it.
    pub fn send(&self, more: &str) -> String {
        format!(
            "send-email --smtp-server=127.0.0.1 --smtp-server-port={} --confirm=never --to=list@example.invalid {more}",
            self.port
        )
    }

    pub fn mails(&self) -> Vec<String> {
        self.folder
            .list("", ".eml")
            .iter()
            .map(|file| String::from_utf8_lossy(&self.folder.read(file)).into())
            .collect()
    }

    pub fn envelopes(&self) -> Vec<serde_json::Value> {
        self.folder
            .list("", ".json")
            .iter()
            .map(|file| serde_json::from_slice(&self.folder.read(file)).unwrap())
            .collect()
    }

    /// The names of the saved mails, for a command line.
    pub fn files(&self) -> String {
        self.folder.list("", ".eml").iter().map(|file| format!("{} ", self.folder.path.join(file).display())).collect()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
