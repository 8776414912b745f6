//! A check on a resolved user allocates nothing.
#![cfg(test)]

use std::alloc::System;

use liveuser::Owners;
use liveuser_testkit::Fixture;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

#[tokio::test]
async fn checks_allocate_nothing() {
    let fixture =
        Fixture::new("areas = [{ name = 'A', rights = ['R'] }]\ngroups.G.rights = { R = 2 }").await;
    let (user, right) =
        (fixture.user("sample", &["G"]).await, fixture.auth().right("R").await.unwrap());
    let owners = Owners::new(None, fixture.auth().group("G").await);
    // The least of several tries, since the test runner's own thread may allocate meanwhile.
    let allocations = |work: &dyn Fn() -> bool| {
        let tries = (0..100).map(|_| {
            let region = Region::new(ALLOCATOR);
            assert!(work());
            region.change().allocations
        });
        tries.min().unwrap()
    };
    assert_eq!(
        allocations(&|| user.can(right)
            && user.can_on(right, &owners)
            && user.level_of_all(&[right]).is_some()),
        0
    );
    assert!(allocations(&|| user.explain(right).allowed) > 0, "the counter does count");
}
