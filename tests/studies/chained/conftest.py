from tests.fitting.conftest import chain_cache, first, folder, later, second, whole

__all__ = ["chain_cache", "first", "folder", "later", "second", "whole"]
