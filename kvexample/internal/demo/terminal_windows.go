package demo

// surviveTheTerminal has nothing to do: Windows sends no signal for a failed read or write.
func surviveTheTerminal() {}
