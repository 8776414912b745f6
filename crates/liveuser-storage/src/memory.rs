//! Rust aborts the process when an allocation fails. Work that grows with a file therefore asks
//! ahead of time whether the memory is to be had, and ends with an error if it is not.

use liveuser_core::{Error, Result};

/// Enough for the small allocations between two checks.
const MARGIN: usize = 96 << 20;
/// Less than this is not worth asking about.
const TRIFLE: usize = 4 << 20;

/// Fails unless `bytes` more could be allocated just now. None of it is touched or kept.
pub fn require(bytes: usize) -> Result<()> {
    if bytes < TRIFLE {
        return Ok(());
    }

    let mut trial = Vec::<u8>::new();
    let reserved = trial.try_reserve_exact(bytes.saturating_add(MARGIN));
    std::hint::black_box(&trial);

    reserved.map_err(|_| {
        Error::unavailable(format_args!(
            "this needs up to {} MiB more memory than the process can get; raise its limit, or use a smaller file",
            bytes.saturating_add(MARGIN) >> 20
        ))
    })
}

/// Watches over a collection that grows an item at a time.
#[derive(Debug)]
pub struct Growth {
    items: usize,
    bytes_per_item: usize,
}

impl Growth {
    const ITEMS_PER_CHECK: usize = 4096;

    /// For a collection that asks for up to `bytes_per_item` at once when it doubles.
    pub fn new(bytes_per_item: usize) -> Self {
        Self { items: 0, bytes_per_item }
    }

    /// Counts `items` more, and fails if the next doubling might.
    pub fn add(&mut self, items: usize) -> Result<()> {
        let checks_before = self.items / Self::ITEMS_PER_CHECK;
        self.items += items;

        if self.items / Self::ITEMS_PER_CHECK == checks_before {
            return Ok(());
        }
        require(self.items.saturating_mul(self.bytes_per_item))
    }
}
