//! Who has which right, at one bit each, with the bits of one right side by side.
//!
//! A check among many users mostly waits for memory. The levels of their profiles lie all over the
//! heap, so few of them stay in the processor's caches. Here the rights that are often asked do.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

const ROWS_PER_WORD: usize = 64;
/// A cache line's worth.
const WORDS_PER_COLUMN: usize = 8;
const ROWS_PER_BLOCK: usize = ROWS_PER_WORD * WORDS_PER_COLUMN;

/// Some rows, column by column. The words are atomic so that one row can be written while checks
/// read its neighbours.
type Block = Arc<[[AtomicU64; WORDS_PER_COLUMN]]>;

/// A row for each set of levels, and a column for each slot of one scheme.
#[derive(Clone, Default)]
pub(crate) struct Matrix {
    blocks: Arc<Vec<Block>>,
}

/// A row's number. The default is one that has no rights.
#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub(crate) struct RowNumber(u32);

/// A matrix as it is being changed. It is the only writer, so a word needs no locked update.
pub(crate) struct Rows {
    matrix: Matrix,
    slots: usize,
    last: RowNumber,
    /// Empty, and free to be used again.
    released: Vec<RowNumber>,
}

impl Matrix {
    #[inline]
    pub(crate) fn has(&self, row: RowNumber, slot: u32) -> bool {
        self.word(row, slot).is_some_and(|word| word.load(Relaxed) & row.bit() != 0)
    }

    #[inline]
    fn word(&self, row: RowNumber, slot: u32) -> Option<&AtomicU64> {
        let column = self.blocks.get(row.block())?.get(slot as usize)?;
        column.get(row.0 as usize / ROWS_PER_WORD % WORDS_PER_COLUMN)
    }
}

impl RowNumber {
    #[inline]
    fn block(self) -> usize {
        self.0 as usize / ROWS_PER_BLOCK
    }

    #[inline]
    fn bit(self) -> u64 {
        1 << (self.0 as usize % ROWS_PER_WORD)
    }
}

impl Rows {
    pub(crate) fn new(slots: usize) -> Self {
        Self { matrix: Matrix::default(), slots, last: RowNumber::default(), released: Vec::new() }
    }

    /// The matrix with every row that has been added so far.
    pub(crate) fn publish(&self) -> Matrix {
        self.matrix.clone()
    }

    /// Adds a row that has the slots `held`.
    pub(crate) fn add(&mut self, held: impl Iterator<Item = u32>) -> RowNumber {
        let row = self.released.pop().unwrap_or_else(|| self.grow());
        for word in held.filter_map(|slot| self.matrix.word(row, slot)) {
            word.store(word.load(Relaxed) | row.bit(), Relaxed);
        }
        row
    }

    /// Empties `row`, which was added with the slots `held`, and lets it be used again. That shows
    /// in what has been published too, so no check may be able to reach the row any more.
    pub(crate) fn release(&mut self, row: RowNumber, held: impl Iterator<Item = u32>) {
        for word in held.filter_map(|slot| self.matrix.word(row, slot)) {
            word.store(word.load(Relaxed) & !row.bit(), Relaxed);
        }
        self.released.push(row);
    }

    fn grow(&mut self) -> RowNumber {
        self.last.0 += 1;
        if self.last.block() == self.matrix.blocks.len() {
            let block = (0..self.slots).map(|_| Default::default()).collect();
            Arc::make_mut(&mut self.matrix.blocks).push(block);
        }
        self.last
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn held(matrix: &Matrix, row: RowNumber) -> Vec<u32> {
        (0..200).filter(|slot| matrix.has(row, *slot)).collect()
    }

    #[test]
    fn each_row_has_its_own_slots_and_no_others() {
        let mut rows = Rows::new(100);
        let slots_of = |number: u32| vec![0, 1 + number % 97, 99];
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
        rows.release(first, 0..100);

        assert_eq!(rows.add(70..71), first);
        assert_eq!(held(&rows.publish(), first), [70]);
        assert_eq!(held(&rows.publish(), neighbour), [3, 4]);
    }
}
