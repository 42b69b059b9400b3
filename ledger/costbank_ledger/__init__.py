"""The append-only store, its Merkle trees and its migrations."""
