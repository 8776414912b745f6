//! Who has which right, at one bit each and side by side.
//!
//! A check among many users mostly waits for memory. The levels of their profiles are twice the
//! size and lie all over the heap, so few of them would stay in the processor's caches.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

const RIGHTS_PER_WORD: usize = 64;
const WORDS_PER_BLOCK: usize = 1024;

/// The words are atomic so that a row can be written while checks read its neighbours.
type Block = [AtomicU64; WORDS_PER_BLOCK];

/// A row for each set of levels, and a bit in it for each slot of one scheme.
#[derive(Clone)]
pub(crate) struct Matrix {
    /// One run of words, in blocks so that it grows without moving.
    blocks: Arc<Vec<Arc<Block>>>,
    words_per_row: usize,
}

/// A row's number. The default is one that has no rights.
#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub(crate) struct RowNumber(u32);

/// A matrix as it is being changed.
pub(crate) struct Rows {
    matrix: Matrix,
    last: RowNumber,
    released: Vec<RowNumber>,
}

impl Matrix {
    #[inline]
    pub(crate) fn has(&self, row: RowNumber, slot: u32) -> bool {
        let slot = slot as usize;
        let word = self.word(row, slot / RIGHTS_PER_WORD);
        word.is_some_and(|word| word.load(Relaxed) >> (slot % RIGHTS_PER_WORD) & 1 == 1)
    }

    #[inline]
    fn word(&self, row: RowNumber, column: usize) -> Option<&AtomicU64> {
        if column >= self.words_per_row {
            return None;
        }
        let index = row.0 as usize * self.words_per_row + column;
        self.blocks.get(index / WORDS_PER_BLOCK)?.get(index % WORDS_PER_BLOCK)
    }
}

impl Rows {
    pub(crate) fn new(slots: usize) -> Self {
        let words_per_row = slots.div_ceil(RIGHTS_PER_WORD);
        let matrix = Matrix { blocks: Arc::default(), words_per_row };
        Self { matrix, last: RowNumber::default(), released: Vec::new() }
    }

    /// The matrix with every row that has been added so far.
    pub(crate) fn publish(&self) -> Matrix {
        self.matrix.clone()
    }

    /// Adds a row that has the slots `held`.
    pub(crate) fn add(&mut self, held: impl Iterator<Item = u32>) -> RowNumber {
        let mut words = vec![0u64; self.matrix.words_per_row];
        for slot in held.map(|slot| slot as usize) {
            if let Some(word) = words.get_mut(slot / RIGHTS_PER_WORD) {
                *word |= 1 << (slot % RIGHTS_PER_WORD);
            }
        }

        let row = self.released.pop().unwrap_or_else(|| self.grow());
        for (column, bits) in words.into_iter().enumerate() {
            if let Some(word) = self.matrix.word(row, column) {
                word.store(bits, Relaxed);
            }
        }
        row
    }

    /// Lets a later [`add`](Self::add) overwrite `row`, also in what has been published. So no
    /// check may be able to reach it any more.
    pub(crate) fn release(&mut self, row: RowNumber) {
        self.released.push(row);
    }

    fn grow(&mut self) -> RowNumber {
        self.last.0 += 1;

        let words = (self.last.0 as usize + 1) * self.matrix.words_per_row;
        while self.matrix.blocks.len() * WORDS_PER_BLOCK < words {
            let block = Arc::new([const { AtomicU64::new(0) }; WORDS_PER_BLOCK]);
            Arc::make_mut(&mut self.matrix.blocks).push(block);
        }
        self.last
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn held(matrix: &Matrix, row: RowNumber) -> Vec<u32> {
        (0..400).filter(|slot| matrix.has(row, *slot)).collect()
    }

    #[test]
    fn each_row_has_its_own_slots_and_no_others() {
        // Three words to a row, so that some rows span two blocks.
        let mut rows = Rows::new(192);
        let slots_of = |number: u32| vec![0, 1 + number % 190, 191];
        let added: Vec<_> =
            (0..1500).map(|number| rows.add(slots_of(number).into_iter())).collect();

        let matrix = rows.publish();
        for (row, number) in added.into_iter().zip(0..) {
            assert_eq!(held(&matrix, row), slots_of(number));
        }
        assert_eq!(held(&matrix, RowNumber::default()), [0u32; 0]);
    }

    #[test]
    fn a_row_that_is_used_again_keeps_nothing_of_before() {
        let mut rows = Rows::new(100);
        let first = rows.add(0..100);
        let neighbour = rows.add(3..5);
        rows.release(first);

        assert_eq!(rows.add(70..71), first);
        assert_eq!(held(&rows.publish(), first), [70]);
        assert_eq!(held(&rows.publish(), neighbour), [3, 4]);
    }
}
