"""What differs between languages: numbers, signs, initials and possessives."""
