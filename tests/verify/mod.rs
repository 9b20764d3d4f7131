//! What `verify` and the report do for every source.

mod coverage;
