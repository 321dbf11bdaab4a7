"""The study of Zhong, Huser and Opitz (arXiv:2006.01569), one module a part. `reproduce_paper.py` runs them."""
