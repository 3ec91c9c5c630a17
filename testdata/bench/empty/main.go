// Empty is the Go program that does nothing: the floor for the filter's time.
package main

func main() {}
