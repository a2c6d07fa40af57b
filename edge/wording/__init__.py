"""Codes and figures into sentences, in a language and a unit. The core never imports it."""
