"""The bootstrap, its checkpoints, and the other draws that give bounds."""
