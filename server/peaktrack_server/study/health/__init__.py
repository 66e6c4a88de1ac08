"""How a study is doing, in a word and a sentence."""
