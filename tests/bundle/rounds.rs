//! Many rounds over a medium that loses, repeats, reorders and damages files.

use fastrand::Rng;

use super::*;

fn work(near: &Place, random: &mut Rng) {
    let branch = ["one", "two", "two/below", "three"][random.usize(..4)];
    // What Git refuses, such as deleting the current branch, is one more round without a change.
    match random.u8(..8) {
        0 => drop(near.git(&format!("branch -D {branch}"))),
        1 => drop(near.git(&format!("checkout -q -B {branch} HEAD~{}", random.u8(..3)))),
        2 => drop(near.git(&format!("commit -q --allow-empty --amend -m {}", random.u32(..))).ok()),
        3 => drop(near.git(&format!("tag -f -m {} tag{}", random.u32(..), random.u8(..3))).ok()),
        4 => drop(near.git(&format!("tag -d tag{}", random.u8(..3)))),
        _ => commit(near, &format!("file{}", random.u8(..4)), noise(random.u64(..), random.usize(9..6000))),
    }
}

#[test]
fn each_round_ends_with_equal_refs_or_a_refusal_that_changes_nothing() {
    let [mut refusals, mut arrivals] = [0, 0];
    for seed in seeds(3) {
        let (place, mut random) = (Place::new(), Rng::with_seed(seed));
        let (near, far) = (sender(&place), place.at("far.git"));
        let (mut earlier, mut needs_receipt) = (Vec::<String>::new(), false);
        for round in 0..30 {
            (0..random.u8(..4)).for_each(|_| work(&near, &mut random));
            if round % 10 == 9 {
                ["reflog expire --expire=now --all", "gc -q --prune=now"].iter().for_each(|it| drop(near.git(it).ok()));
                far.git("gc -q --prune=now");
            }
            let is_healing = std::mem::take(&mut needs_receipt);
            let cure = match (is_healing, place.has("far.git")) {
                (true, true) => (far.ferry("bundle receipt -o ../receipt").ok(), "--receipt ../receipt").1,
                (true, false) => "--whole",
                _ => "",
            };
            let form =
                ["", "--volume-size 2K", "--volume-size 1K --parity 30%", "--armor --parity 50%"][random.usize(..4)];
            let mut files = send(&near, &format!("out{round}"), &format!("{form} {cure}"));
            let victim = random.usize(..files.len());
            match random.u8(..if is_healing { 1 } else { 9 }) {
                1 => continue,
                2 if files.len() > 1 => remove(&place, &files.remove(victim)),
                3 => flip(&place, &files[victim], random.usize(..)),
                4 => place.write(&files[victim], &place.read(&files[victim])[..random.usize(..100)]),
                _ => {}
            }
            let repeated: Vec<String> = earlier.iter().filter(|_| random.u8(..8) == 0).cloned().collect();
            earlier.extend(files.clone());
            files.extend(repeated);
            random.shuffle(&mut files);
            let state = || place.has("far.git").then(|| snapshot(&place, "far.git"));
            let (before, ran) = (state(), place.ferry(&format!("bundle receive --prune {} far.git", files.join(" "))));
            if ran.code == 0 {
                assert_mirrors(&far, &near);
                arrivals += 1;
            } else {
                assert!(
                    !is_healing && ran.code == 1 && ran.stderr.contains("shipment"),
                    "seed {seed}, round {round}: {ran:?}"
                );
                assert_eq!(state(), before, "seed {seed}, round {round}");
                (needs_receipt, refusals) = (true, refusals + 1);
            }
        }
    }
    assert!(refusals >= 5 && arrivals >= 30, "{refusals} refusals, {arrivals} arrivals");
}
