//! The one cache of an opened piece of evidence, for decoded blocks and table pages.

use std::any::Any;
use std::hash::RandomState;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use quick_cache::sync::DefaultLifecycle;
use quick_cache::{OptionsBuilder, Weighter};

use crate::limit::Limits;
use crate::sync::lock;
use crate::{Result, interrupt};

pub(crate) const DEFAULT_BUDGET: u64 = 64 << 20;
const SHARDS: usize = 8;
/// The rest is for what was read once: a long pass must keep its latest blocks, too.
const SHARE_FOR_REUSED: f64 = 0.7;
const BOOKKEEPING_BYTES: u64 = 128;
/// These stay whatever their size, so that a large table and a large block do not keep evicting
/// each other. Else, reading such a block in small pieces would decode it once for each.
const FEWEST_LARGE: usize = 2;

/// A shelf's number, and the key on that shelf.
type Key = (u64, u64);

#[derive(Clone)]
struct Item {
    value: Arc<dyn Any + Send + Sync>,
    weight: u64,
}

#[derive(Clone)]
struct ByWeight;

impl Weighter<Key, Item> for ByWeight {
    fn weight(&self, _: &Key, item: &Item) -> u64 {
        item.weight
    }
}

/// Values within one budget of bytes. No lock is held while a value is loaded.
#[derive(Clone)]
pub(crate) struct Cache(Arc<Store>);

struct Store {
    items: quick_cache::sync::Cache<Key, Item, ByWeight, RandomState>,
    /// The items too large for a shard, the one used last first. `items` has what they leave.
    large: Mutex<Vec<(Key, Item)>>,
    budget: u64,
    largest_item: u64,
    shelves: AtomicU64,
    limits: Limits,
}

impl Cache {
    pub(crate) fn new(budget: u64, limits: Limits) -> Self {
        let (items, hasher) = ((budget >> 14).clamp(256, 1 << 20) as usize, RandomState::new());
        let options = OptionsBuilder::new()
            .shards(SHARDS)
            .estimated_items_capacity(items)
            .weight_capacity(budget)
            .hot_allocation(SHARE_FOR_REUSED)
            .build();
        let items = match options {
            Ok(options) => quick_cache::sync::Cache::with_options(
                options,
                ByWeight,
                hasher,
                DefaultLifecycle::default(),
            ),
            Err(_) => {
                quick_cache::sync::Cache::with(items, budget, ByWeight, hasher, <_>::default())
            }
        };
        // It must still fit in a shard when the large items have taken their share.
        let largest_item = items.shard_capacity() / 8;
        let (large, shelves) = (Mutex::default(), AtomicU64::new(0));
        Self(Arc::new(Store { items, large, budget, largest_item, shelves, limits }))
    }

    /// A key space of its own, for values of one type.
    pub(crate) fn shelf<T>(&self) -> Shelf<T> {
        let number = self.0.shelves.fetch_add(1, Ordering::Relaxed);
        Shelf { cache: self.clone(), number, values: PhantomData }
    }

    /// The bounds on what may be loaded.
    pub(crate) fn limits(&self) -> &Limits {
        &self.0.limits
    }
}

impl Store {
    fn get(&self, key: Key) -> Option<Item> {
        self.items.get(&key).or_else(|| {
            let mut large = lock(&self.large);
            let place = large.iter().position(|(held, _)| *held == key)?;
            large[..=place].rotate_right(1);
            Some(large[0].1.clone())
        })
    }

    fn insert(&self, key: Key, item: Item) {
        if item.weight <= self.largest_item {
            return self.items.insert(key, item);
        }
        let mut large = lock(&self.large);
        large.retain(|(held, _)| *held != key);
        large.insert(0, (key, item));
        let (share, mut weight) = (self.budget - self.budget / 4, weight_of(&large));
        while weight > share && large.len() > FEWEST_LARGE {
            weight -= large.pop().map_or(0, |(_, item)| item.weight);
        }
        self.items.set_capacity(self.budget - weight.min(share));
    }
}

fn weight_of(items: &[(Key, Item)]) -> u64 {
    items.iter().map(|(_, item)| item.weight).sum()
}

impl Default for Cache {
    fn default() -> Self {
        Self::new(DEFAULT_BUDGET, Limits::default())
    }
}

/// What a cached value costs.
pub(crate) trait Weigh: Any + Send + Sync {
    /// The bytes that it holds on the heap.
    fn weight(&self) -> usize;
}

impl<T: Copy + Send + Sync + 'static> Weigh for Vec<T> {
    fn weight(&self) -> usize {
        self.capacity() * size_of::<T>()
    }
}

/// One user's part of the [`Cache`].
pub(crate) struct Shelf<T> {
    cache: Cache,
    number: u64,
    values: PhantomData<fn() -> T>,
}

impl<T: Weigh> Shelf<T> {
    /// The value for `key`, loaded if need be. Errors are not kept.
    ///
    /// Two threads that miss together both load, which is cheaper than making one wait.
    pub(crate) fn get_or_load(&self, key: u64, load: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
        self.get(key).map_or_else(|| Ok(self.insert(key, interrupt::watch(load)?)), Ok)
    }

    pub(crate) fn get(&self, key: u64) -> Option<Arc<T>> {
        self.cache.0.get((self.number, key))?.value.downcast().ok()
    }

    pub(crate) fn insert(&self, key: u64, value: T) -> Arc<T> {
        let (weight, value) = (value.weight() as u64 + BOOKKEEPING_BYTES, Arc::new(value));
        self.cache.0.insert((self.number, key), Item { value: value.clone(), weight });
        value
    }

    pub(crate) fn limits(&self) -> &Limits {
        self.cache.limits()
    }
}

/// The outcome of a read that fails the same way every time, if it fails.
pub(crate) type Outcome = Result<Arc<Vec<u8>>>;

impl Weigh for Outcome {
    fn weight(&self) -> usize {
        self.as_ref().map_or(BOOKKEEPING_BYTES as usize * 2, |bytes| bytes.weight())
    }
}

impl Shelf<Outcome> {
    /// The bytes for `key`. Damage is kept, and a failure of the storage, which may pass, is not.
    ///
    /// A table that is tried again for each entry multiplies the reads of the layer below, and so
    /// the work would grow exponentially with the layers.
    pub(crate) fn get_or_read(&self, key: u64, read: impl FnOnce() -> Result<Vec<u8>>) -> Outcome {
        let kept = self.get_or_load(key, || match read() {
            Err(error) if error.may_pass() => Err(error),
            outcome => Ok(outcome.map(Arc::new)),
        });
        (*kept?).clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_threads_get_their_own_values_within_the_budget() {
        let budget = 4 << 20;
        let cache = Cache::new(budget, Limits::default());
        let shelves: [Shelf<Vec<u64>>; 2] = [cache.shelf(), cache.shelf()];
        std::thread::scope(|scope| {
            for thread in 0..8 {
                let (shelves, mut random) = (&shelves, fastrand::Rng::with_seed(thread));
                scope.spawn(move || {
                    for _ in 0..5000 {
                        let (shelf, key) = (random.usize(..2), random.u64(..3000));
                        let len = if key % 500 == 0 { 100_000 } else { key as usize % 700 + 1 };
                        let expected = vec![key * 2 + shelf as u64; len];
                        let found = shelves[shelf].get_or_load(key, || Ok(expected.clone()));
                        assert!(*found.unwrap() == expected);
                    }
                });
            }
        });
        let weight = cache.0.items.weight() + weight_of(&lock(&cache.0.large));
        assert!((budget / 2..=budget).contains(&weight));
    }

    #[test]
    fn blocks_of_megabytes_are_kept_within_the_budget() {
        let (cache, loads) = (Cache::default(), AtomicU64::new(0));
        let shelf: Shelf<Vec<u8>> = cache.shelf();
        let load = || Ok(vec![loads.fetch_add(1, Ordering::Relaxed) as u8; 2 << 20]);
        (0..100).for_each(|round| _ = shelf.get_or_load(round % 20, load).unwrap());
        assert_eq!(loads.load(Ordering::Relaxed), 20);
        (0..100).for_each(|key| _ = shelf.get_or_load(key, load).unwrap());
        assert!(weight_of(&lock(&cache.0.large)) + cache.0.items.capacity() <= DEFAULT_BUDGET);
    }

    #[test]
    fn a_load_holds_no_lock_and_its_error_is_not_kept() {
        let shelf: Shelf<Vec<u8>> = Cache::default().shelf();
        assert!(shelf.get_or_load(1, || Err(crate::Error::malformed("once"))).is_err());
        let again = || shelf.get_or_load(1, || Ok(vec![7])).map(|it| it.to_vec());
        assert_eq!(*shelf.get_or_load(1, again).unwrap(), [7]);
    }
}
