//! Tests of files as people save them.
