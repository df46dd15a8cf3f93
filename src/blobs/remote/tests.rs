//! The cache, coalescing and prefetching, over a service that counts its requests.

use parking_lot::Mutex;

use super::*;

struct Counting {
    blob: Bytes,
    requests: Mutex<Vec<Range<u64>>>,
}

impl Service for Counting {
    fn put<'a>(&'a self, _: &'a str, parts: &'a [Bytes], _: Copies) -> Call<'a, ()> {
        assert_eq!(parts.concat(), self.blob);
        Box::pin(async { Ok(()) })
    }

    fn get<'a>(&'a self, _: &'a str, range: Range<u64>) -> Call<'a, Bytes> {
        self.requests.lock().push(range.clone());
        let end = self.blob.len().min(range.end as usize);
        Box::pin(async move { Ok(self.blob.slice(range.start as usize..end)) })
    }

    fn delete<'a>(&'a self, _: &'a str) -> Call<'a, ()> {
        unreachable!()
    }

    fn list<'a>(&'a self, _: &'a str) -> Call<'a, Vec<(String, u64)>> {
        unreachable!()
    }
}

const SIZE: u64 = 100 * PAGE + 77;

/// A store of one blob, its service, and its cache's file.
fn store(cache_pages: u64) -> (Remote, Arc<Counting>, std::fs::File) {
    let mut blob = vec![0; SIZE as usize];
    fastrand::Rng::with_seed(1).fill(&mut blob);
    let service = Arc::new(Counting { blob: blob.into(), requests: Mutex::default() });
    let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let file = tempfile::tempfile().unwrap();
    let remote = Remote {
        service: service.clone(),
        outage: Outage::new("the store".into()).unwrap(),
        cache: Arc::new(Cache::new(file.try_clone().ok(), cache_pages * PAGE)),
        prefetches: Arc::new(Semaphore::new(PARALLEL_PREFETCHES)),
        handle: runtime.handle().clone(),
        runtime: Some(runtime),
    };
    (remote, service, file)
}

fn check(remote: &Remote, service: &Counting, range: Range<u64>) {
    let expected = &service.blob[range.start as usize..range.end as usize];
    assert!(remote.read("b", SIZE, range.clone()).unwrap() == expected, "{range:?}");
}

#[test]
fn only_absent_pages_are_fetched_and_neighbours_together() {
    let (remote, service, _) = store(1000);
    check(&remote, &service, 12 * PAGE + 5..12 * PAGE + 9);
    check(&remote, &service, 10 * PAGE + 1..15 * PAGE + 1);
    check(&remote, &service, 11 * PAGE..14 * PAGE);
    let pages = |range: Range<u64>| range.start * PAGE..range.end * PAGE;
    assert_eq!(*service.requests.lock(), [12..13, 10..12, 13..16].map(pages));
    remote.forget("b");
    check(&remote, &service, 11 * PAGE..14 * PAGE);
    assert_eq!(service.requests.lock().len(), 4);
}

#[test]
fn a_reader_in_order_causes_few_requests_and_fetches_nothing_twice() {
    let (remote, service, _) = store(1000);
    for start in (0..SIZE).step_by(PAGE as usize / 2) {
        check(&remote, &service, start..(start + PAGE / 2).min(SIZE));
    }
    let requests = service.requests.lock();
    assert_eq!(requests.iter().map(|range| range.end - range.start).sum::<u64>(), SIZE);
    assert!(requests.len() <= 20, "{requests:?}");
}

#[test]
fn many_readers_of_a_small_cache_get_the_right_bytes_within_its_size() {
    for cache_pages in [0, 1, 16] {
        let (remote, service, file) = store(cache_pages);
        std::thread::scope(|scope| {
            for seed in 0..4 {
                let (remote, service) = (&remote, &service);
                scope.spawn(move || {
                    let (mut random, mut start) = (fastrand::Rng::with_seed(seed), 0);
                    for _ in 0..150 {
                        start = if random.bool() { random.u64(..SIZE) } else { start };
                        let end = (start + random.u64(..3 * PAGE)).min(SIZE);
                        check(remote, service, start..end);
                        start = end;
                    }
                });
            }
        });
        assert!(file.metadata().unwrap().len() <= cache_pages * PAGE);
    }
}

#[test]
fn an_index_is_read_where_it_was_built_without_a_request() {
    let (remote, service, _) = store(1000);
    let parts = [service.blob.slice(..1000), service.blob.slice(1000..)];
    remote.put("b", &parts, Copies::Single).unwrap();
    check(&remote, &service, 0..SIZE);
    assert_eq!(*service.requests.lock(), []);
}

#[test]
fn a_short_blob_is_damage() {
    let (remote, ..) = store(1000);
    assert!(remote.read("b", SIZE + 1, SIZE - 1..SIZE + 1).unwrap_err().is_damage());
}
