//! Histories with calls that wait are linearizable.
