//! Where a piece of output came from.

#[derive(Debug)]
pub struct Origin;
