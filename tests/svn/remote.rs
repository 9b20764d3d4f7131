use std::io::{self, Read};
use std::net::{Shutdown, TcpListener};
use std::os::fd::OwnedFd;
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::support::dump::{Dump, random_dump};
use crate::support::subversion::converted;
use crate::support::{Place, places};

/// Serves the repositories in `place` on loopback, and drops each connection after `most` bytes.
/// Returns the port, and a count of the connections.
pub(super) fn serve(place: &Place, most: u64) -> (u16, Arc<AtomicUsize>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (port, count, place) = (listener.local_addr().unwrap().port(), Arc::<AtomicUsize>::default(), place.clone());
    let counter = Arc::clone(&count);
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten().take(200) {
            counter.fetch_add(1, Ordering::Relaxed);
            let requests = OwnedFd::from(client.try_clone().unwrap());
            let mut server = place
                .command("svnserve")
                .args(["--inetd", "--root", "."])
                .stdin(requests)
                .stdout(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()
                .unwrap();
            std::thread::spawn(move || {
                let _ = io::copy(&mut server.stdout.take().unwrap().take(most), &mut client);
                let _ = (client.shutdown(Shutdown::Both), server.kill(), server.wait());
            });
        }
    });
    (port, count)
}

#[test]
#[ignore = "needs Subversion"]
fn a_url_is_read_through_dropped_connections_and_continued() {
    let (dump, place) = (random_dump(2, 60), Place::new().with("PATH", &std::env::var("PATH").unwrap()));
    place.svn_load("repo", "", &dump.part(0, 40));
    let (port, connections) = serve(&place, 9000);
    let url = format!("svn://127.0.0.1:{port}/repo");
    place.ferry(&format!("convert {url} out")).ok();
    assert!(connections.load(Ordering::Relaxed) > 4);
    place.svn_load("repo", "", &dump.part(41, 60));
    assert!(place.ferry(&format!("convert {url} out")).text().starts_with("Added "));
    assert_eq!(place.at("out").everything(), converted(&dump, "").0.everything());
    place.ferry(&format!("verify {url} out")).ok();

    let failed =
        place.ferry(&format!("convert svn://me:secret@127.0.0.1:{port}/absent none")).fails(1, "svnrdump failed");
    assert!(!failed.stderr.contains("secret"), "{}", failed.stderr);
    place.with("PATH", "").ferry(&format!("convert {url} none")).fails(1, "cannot run svnrdump");
}

#[test]
#[ignore = "needs Subversion"]
fn the_url_of_one_project_gives_that_project() {
    let place = Place::new().with("PATH", &std::env::var("PATH").unwrap());
    let scripts = [
        "mkdir other; add other/f 1",
        "mkdir all; mkdir all/p; mkdir all/p/trunk; mkdir all/p/tags; add all/p/trunk/a 1",
        "edit other/f 2",
        "cp all/p/trunk@3 all/p/tags/v1",
    ];
    place.svn_load("repo", "", &Dump::of(&scripts).bytes());
    let root = format!("svn://127.0.0.1:{}/repo", serve(&place, u64::MAX).0);
    place.ferry(&format!("convert {root}/all/p out")).ok();
    assert_eq!(place.at("out").git("for-each-ref refs/ferry").text(), "");
    place.ferry(&format!("convert {root} out")).fails(1, "the source has changed since it was converted: r1");
    place.ferry(&format!("convert {root}/typo none")).fails(1, "has never had anything at this URL");
    place.ferry(&format!("convert {root}/other flat")).ok();
    assert_eq!(place.at("flat").files("main"), "f");
    assert_eq!(
        place.at("out").graph(),
        "/all/p/trunk@2 /all/p/tags/v1@4=/all/p/trunk@2 | main:/all/p/trunk@2 tags/v1:*/all/p/trunk@2"
    );
}

#[test]
#[ignore = "needs Subversion"]
fn what_access_rules_withhold_is_a_loss_and_is_not_called_checked() {
    let place = Place::new().with("PATH", &std::env::var("PATH").unwrap());
    let scripts = [
        "mkdir trunk; mkdir branches; add trunk/a 1",
        "mkdir trunk/closed; add trunk/closed/f 1",
        "edit trunk/a 2; edit trunk/closed/f 2",
        "cp trunk@3 branches/b",
        "edit branches/b/closed/f 3",
        "cp trunk/closed@3 trunk/opened",
    ];
    let svn = place.svn_load("repo", "", &Dump::of(&scripts).bytes());
    svn.write("conf/svnserve.conf", "[general]\nanon-access = read\nauthz-db = authz\n");
    svn.write("conf/authz", "[/]\n* = r\n[/trunk/closed]\n* =\n");
    let url = format!("svn://127.0.0.1:{}/repo", serve(&place, u64::MAX).0);

    // The second run reads only the newest revision.
    for _ in 0..2 {
        let losses = places(&place.ferry(&format!("convert {url} out.git --json")).json(), "withheld");
        let mut places: Vec<&str> = losses.lines().map(|line| line.split(':').next().unwrap()).collect();
        places.dedup();
        assert_eq!(places, ["r2", "r3", "/branches/b/closed/f@5", "r6"]);
    }
    assert_eq!(place.at("out.git").files("main"), "a opened/f");
    let verdict = place.ferry(&format!("verify {url} out.git --json")).json();
    assert!(verdict["not_checked"].to_string().contains("withheld of r2, r3, r6"), "{verdict:#}");
}
