"""Works out from the whole team who holds what, and what each link carries."""
