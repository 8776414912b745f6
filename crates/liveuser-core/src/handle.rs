//! What can be a handle.

use crate::{Account, Error, Result, id_reference, spelling};

pub(crate) const MAX_HANDLE_BYTES: usize = 512;

impl Account {
    /// Fails unless somebody could log in with `handle`.
    pub fn check_handle(handle: &str) -> Result<()> {
        if is_handle(handle) && handle.trim() == handle {
            return Ok(());
        }
        Err(Error::invalid(format_args!(
            "a handle has 1 to {MAX_HANDLE_BYTES} bytes, no control characters and no space at either end"
        )))
    }

    /// Fails unless `handle` may be given to an account. Some that are stored already still log in.
    pub fn check_new_handle(handle: &str) -> Result<()> {
        Self::check_handle(handle)?;

        if id_reference(handle).is_some() {
            return Err(Error::invalid(format_args!(
                "{handle:?} cannot be a handle, since it reads as the id of a permission user"
            )));
        }
        if let Some(invisible) = spelling::first_invisible(handle) {
            return Err(Error::invalid(format_args!(
                "{handle:?} cannot be a handle, since U+{:04X} in it is invisible",
                u32::from(invisible)
            )));
        }
        Ok(())
    }
}

/// Whether `text` is worth asking a container about.
pub(crate) fn is_handle(text: &str) -> bool {
    !text.is_empty() && text.len() <= MAX_HANDLE_BYTES && !text.contains(char::is_control)
}
