// Drives the generated client, which the test puts in ./internd, and the manual's cache, in cache.go.
package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"reflect"
	"strings"

	"example/internd"
)

type example struct {
	OperationId string
	InPath      map[string]json.RawMessage
	Query       json.RawMessage
	Type        string
	Body        json.RawMessage
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func decode(data json.RawMessage, into reflect.Type) reflect.Value {
	value := reflect.New(into)
	must(0, json.Unmarshal(data, value.Interface()))
	return value.Elem()
}

// call finds the operation's method by its name, and returns what the client read of the answer.
func call(client *internd.ClientWithResponses, each example) map[string]any {
	name := strings.ToUpper(each.OperationId[:1]) + each.OperationId[1:]
	isRaw := each.Type != "" && each.Type != "application/json"
	if isRaw {
		name += "WithBody"
	}
	method := reflect.ValueOf(client).MethodByName(name + "WithResponse")
	arguments := []reflect.Value{reflect.ValueOf(context.Background())}
	next := func() reflect.Type { return method.Type().In(len(arguments)) }
	for _, value := range each.InPath {
		arguments = append(arguments, decode(value, next()))
	}
	if next().Kind() == reflect.Pointer {
		arguments = append(arguments, decode(each.Query, next()))
	}
	if isRaw {
		body := strings.NewReader(decode(each.Body, reflect.TypeFor[string]()).String())
		arguments = append(arguments, reflect.ValueOf(each.Type), reflect.ValueOf(body))
	} else if each.Type != "" {
		arguments = append(arguments, decode(each.Body, next()))
	}
	results := method.Call(arguments)
	if !results[1].IsNil() {
		panic(results[1].Interface())
	}
	answer := results[0].Elem()
	status := answer.FieldByName("HTTPResponse").Interface().(*http.Response).StatusCode
	read := map[string]any{"status": status, "json": nil}
	if field := answer.FieldByName(fmt.Sprint("JSON", status)); field.IsValid() {
		read["json"] = field.Interface()
	}
	return read
}

func runExamples(url, token string) {
	signIn := internd.WithRequestEditorFn(func(_ context.Context, request *http.Request) error {
		request.Header.Set("Authorization", "Bearer "+token)
		return nil
	})
	client := must(internd.NewClientWithResponses(url, signIn))
	var examples []example
	must(0, json.NewDecoder(os.Stdin).Decode(&examples))
	answers := []any{}
	for _, each := range examples {
		answers = append(answers, call(client, each))
	}
	must(0, json.NewEncoder(os.Stdout).Encode(answers))
}

func runCached(url string) {
	cache := Cache{Client: must(internd.NewClientWithResponses(url))}
	output := json.NewEncoder(os.Stdout)
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		if ids, err := cache.Intern(context.Background(), strings.Fields(lines.Text())...); err != nil {
			must(0, output.Encode(err.Error()))
		} else {
			must(0, output.Encode(ids))
		}
	}
}

func main() {
	if os.Args[1] == "examples" {
		runExamples(os.Args[2], os.Args[3])
	} else {
		runCached(os.Args[2])
	}
}
