"""What all planners share: rounds, the pilot's ladder, the window, and the choice by Fisher information."""
